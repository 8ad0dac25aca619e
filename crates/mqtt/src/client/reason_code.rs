//! What a broker's refusals mean, and what to do about each.

use std::{fmt, io};

/// A reason code of MQTT 5 (section 2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ReasonCode(pub(super) u8);

impl ReasonCode {
    pub(crate) const SUCCESS: Self = Self(0x00);
    /// For a DISCONNECT after which the broker is to publish the will.
    pub(crate) const WITH_WILL: Self = Self(0x04);
    pub(crate) const TAKEN_OVER: Self = Self(0x8E);
    pub(super) const UNSUPPORTED_VERSION: Self = Self(0x84);
    pub(super) const BAD_LOGIN: Self = Self(0x86);
    pub(super) const NOT_AUTHORIZED: Self = Self(0x87);
    pub(super) const TOO_LARGE: Self = Self(0x95);
    pub(super) const RETAIN_NOT_SUPPORTED: Self = Self(0x9A);
    pub(super) const QOS_NOT_SUPPORTED: Self = Self(0x9B);

    /// The code of a CONNACK of either version. Those of 3.1.1 are 1 to 5.
    pub(super) fn of_connack(code: u8) -> Self {
        match code {
            1 => Self::UNSUPPORTED_VERSION,
            2 => Self(0x85),
            3 => Self(0x88),
            4 => Self::BAD_LOGIN,
            5 => Self::NOT_AUTHORIZED,
            _ => Self(code),
        }
    }

    pub(super) fn is_refusal(self) -> bool {
        self.0 >= 0x80
    }
}

impl fmt::Display for ReasonCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0x00 | 0x80 | 0x83 => "it gives no reason; check its ACL and its log",
            0x81 | 0x82 => "it sees a protocol error; check its log, or try `protocol = \"3.1.1\"`",
            0x84 => "it does not speak this version of MQTT; check `protocol`",
            0x85 => "it does not take this client id; set another `client_id`",
            0x86 | 0x8C => "the login is wrong; check `username` and `password`",
            0x87 => {
                "not authorized; allow the topic in the broker's ACL, or change the key that it \
                 comes from (`prefix`, or Sparkplug's `group` and `node`)"
            }
            0x88 | 0x89 => "it is busy or unavailable",
            0x8A => "it has banned this client; ask its administrator",
            0x8B => "it is shutting down",
            0x8D => "it has heard nothing from the gateway for too long",
            0x8E => {
                "another client has the same id; give each gateway its own `prefix` (in Sparkplug, \
                 `node`), and its own `client_id` if that is set"
            }
            0x8F | 0x90 => "it does not allow such a topic; check `prefix` against its rules",
            0x93 | 0x96 | 0x97 => "a quota or a rate limit is exceeded; set `max_rate` below it",
            0x95 => {
                "a message is too large; raise its limit (`max_packet_size` and \
                 `message_size_limit` in Mosquitto)"
            }
            0x98 => "its administrator has said so",
            0x99 => "it does not take such a payload; check `payload` against its rules",
            0x9A => "it does not retain messages",
            0x9B => "it does not take this QoS; lower `qos`",
            0x9C | 0x9D => "it refers to another server; check `url`",
            0x9F => "too many clients are connecting",
            0xA0 => "it limits how long a connection lasts",
            0xA2 => "it takes no wildcards in a subscription, and commands need them",
            code => return write!(f, "reason code {code:#04X}; check its log"),
        })
    }
}

/// Why there is no connection, or why one has ended.
#[derive(Debug)]
pub(crate) enum ConnectionError {
    /// No CONNECT has been sent.
    Unreachable(io::Error),
    /// The cause and the fix, in words.
    Tls(String),
    Refused(ReasonCode),
    Disconnected(ReasonCode),
    /// The broker has hung up with no word.
    Closed,
    /// The same, in answer to a CONNECT for which `protocol` has ruled out MQTT 5.
    ClosedOnV311,
    ConnAckTimeout,
    PingTimeout,
    AckTimeout,
    Malformed(String),
}

impl From<io::Error> for ConnectionError {
    fn from(error: io::Error) -> Self {
        a2gw_util::tls::tls_problem(&error).map_or(Self::Closed, Self::Tls)
    }
}

impl fmt::Display for ConnectionError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unreachable(error) => {
                write!(
                    f,
                    "cannot reach the broker ({error}); check `url`, and that the broker runs"
                )
            }
            Self::Tls(problem) => f.write_str(problem),
            Self::Refused(ReasonCode::BAD_LOGIN | ReasonCode::NOT_AUTHORIZED) => f.write_str(
                "the broker refuses the login; check `username` and `password`, and its ACL",
            ),
            Self::Refused(reason) => write!(f, "the broker refuses the connection: {reason}"),
            Self::Disconnected(reason) => {
                write!(f, "the broker has ended the connection: {reason}")
            }
            Self::Closed => f.write_str(
                "the broker has closed the connection; if it runs, check its log and `url`",
            ),
            Self::ClosedOnV311 => f.write_str(
                "the broker has closed the connection at the login; if it runs, check its log and \
                 `url`. It may not take retained messages or QoS 1, which only MQTT 5 can adapt \
                 to, so try without `protocol`",
            ),
            Self::ConnAckTimeout => f.write_str(
                "the broker does not answer the login; check the network and `url`, or try \
                 `protocol = \"3.1.1\"`",
            ),
            Self::PingTimeout => {
                f.write_str("the broker has stopped answering; check it and the network")
            }
            Self::AckTimeout => f.write_str(
                "the broker answers pings but has stopped acknowledging; if it limits the rate of \
                 messages, set `max_rate` below that, and else check its ACL",
            ),
            Self::Malformed(why) => {
                write!(f, "cannot read what the broker sends ({why}); check `url` and its port")
            }
        }
    }
}
