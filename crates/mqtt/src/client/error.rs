use std::{fmt, io};

use super::ReasonCode;

/// Why there is no connection, or why one has ended.
#[derive(Debug)]
pub(crate) enum ConnectionError {
    /// No CONNECT has been sent.
    Unreachable(io::Error),
    /// TLS has failed. The text gives the cause and the fix.
    Tls(String),
    Refused(ReasonCode),
    Disconnected(ReasonCode),
    /// The broker has closed the connection without a DISCONNECT.
    Closed,
    /// Like `Closed`, but in answer to the CONNECT, and with `protocol` set to 3.1.1.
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
                    "cannot reach the broker ({error}); check `url`, and that the broker is running"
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
                "the broker has closed the connection; if it is running, check its log and `url`",
            ),
            Self::ClosedOnV311 => f.write_str(
                "the broker has closed the connection at the login; if it is running, check its \
                 log and `url`. It may not take retained messages or QoS 1, which only MQTT 5 can \
                 adapt to, so try without `protocol`",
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
                 messages, set `max_rate` below that, and otherwise check its ACL",
            ),
            Self::Malformed(why) => {
                write!(f, "cannot read what the broker sends ({why}); check `url` and its port")
            }
        }
    }
}
