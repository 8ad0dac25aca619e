//! What a broker's reason codes mean, and what to do about each.

use std::fmt;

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

    /// Converts the code in a CONNACK of either version. The return codes of 3.1.1 are 1 to 5.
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

/// Each text follows a clause about the broker, to which "it" refers.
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
            0x98 => "its administrator has disconnected this client",
            0x99 => "it does not take such a payload; check `payload` against its rules",
            0x9A => "it does not retain messages",
            0x9B => "it does not take this QoS; lower `qos`",
            0x9C | 0x9D => "it redirects clients to another server; check `url`",
            0x9F => "too many clients are connecting",
            0xA0 => "it limits how long a connection lasts",
            0xA2 => "it takes no wildcards in a subscription, and commands need them",
            code => return write!(f, "reason code {code:#04X}; check its log"),
        })
    }
}
