use std::{fmt, sync::Arc};

use a2gw_core::Tag;
use bytes::Bytes;
use tokio::time::Instant;

use super::ReasonCode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(clippy::enum_variant_names, reason = "the names are those of the specification")]
pub(crate) enum QoS {
    AtMostOnce,
    AtLeastOnce,
    ExactlyOnce,
}

impl From<u8> for QoS {
    fn from(level: u8) -> Self {
        match level {
            0 => Self::AtMostOnce,
            1 => Self::AtLeastOnce,
            _ => Self::ExactlyOnce,
        }
    }
}

/// A message to the broker.
#[derive(Clone, Debug)]
pub(crate) struct Message {
    pub(crate) topic: String,
    pub(crate) payload: Bytes,
    pub(crate) qos: QoS,
    pub(crate) retain: bool,
    /// Whether to add the user property `a2gw`, which release 0.1.0 did not send. The legacy scan
    /// tells the releases apart by it.
    pub(crate) has_marker: bool,
    pub(crate) content: Content,
}

/// What a message holds, which decides what is lost if it does not arrive.
#[derive(Clone, Debug)]
pub(crate) enum Content {
    /// Something that each connection publishes anew, such as a status.
    State,
    /// A discovery message. Like `State`, but if it is too large to send, the previous retained one
    /// is left in place, as that does less harm than having none.
    Discovery,
    /// The current samples of these tags, whether or not they have changed.
    Snapshot(Vec<Arc<Tag>>),
    /// A change of each of these tags.
    Changes(Vec<Arc<Tag>>),
    /// The result of a command.
    Result,
    /// Something that the service keeps until the broker has it, such as an alarm event.
    Stored,
}

impl Message {
    pub(crate) fn new(
        topic: String,
        payload: impl Into<Bytes>,
        qos: QoS,
        content: Content,
    ) -> Self {
        Self { topic, payload: payload.into(), qos, retain: false, has_marker: false, content }
    }

    pub(crate) fn retained(self) -> Self {
        Self { retain: true, ..self }
    }
}

/// A message from the broker.
#[derive(Debug)]
pub(crate) struct Received {
    pub(crate) topic: String,
    pub(crate) payload: Bytes,
    pub(crate) retain: bool,
    pub(crate) dup: bool,
    pub(crate) has_marker: bool,
    /// The earliest moment at which the broker can have sent the message, which bounds its age.
    pub(crate) not_before: Instant,
}

/// Why a message has not been delivered, or a subscription has not been granted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    Publish { topic: String, reason: ReasonCode },
    TooLarge { topic: String, size: usize, limit: usize },
    Subscribe { filter: String, reason: ReasonCode },
    Disconnected,
}

impl Refusal {
    /// Whether a smaller message might be accepted.
    pub(crate) fn is_too_large(&self) -> bool {
        matches!(self, Self::TooLarge { .. } | Self::Publish { reason: ReasonCode::TOO_LARGE, .. })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Publish { topic, reason } => {
                write!(f, "the broker refuses messages to `{topic}`: {reason}")
            }
            Self::TooLarge { topic, size, limit } => write!(
                f,
                "a message to `{topic}` has {size} bytes, and the broker takes {limit}; raise its \
                 limit (`max_packet_size` in Mosquitto)"
            ),
            Self::Subscribe { filter, reason } => {
                write!(f, "the broker refuses a subscription to `{filter}`: {reason}")
            }
            Self::Disconnected => {
                f.write_str("the connection ended before the broker confirmed it")
            }
        }
    }
}

impl std::error::Error for Refusal {}
