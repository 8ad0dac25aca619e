//! The entries of the event log.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{AlarmEvent, WriteEvent};

/// One entry of the event log.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum LoggedEvent {
    /// A write has ended.
    Write(WriteEvent),
    /// An alarm was raised, cleared, acknowledged or removed.
    Alarm(AlarmEvent),
    /// A controller has sent a message.
    Message(MessageEvent),
    /// Someone has saved the configuration, or has tried to.
    Config(ConfigEvent),
}

/// A text from a controller, such as an SMS.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessageEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When the gateway received the message.
    #[schema(format = DateTime)]
    pub time: String,
    /// The device that sent it.
    pub device: String,
    /// The message's text.
    pub text: String,
    /// How the gateway handled the message, if that needs an explanation.
    pub detail: Option<String>,
}

/// An attempt to save the configuration. It holds no value, as a value may be a secret.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ConfigEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When the attempt ended.
    #[schema(format = DateTime)]
    pub time: String,
    /// The client's address.
    pub origin: String,
    /// The name of the client's token.
    pub user: Option<String>,
    /// Whether the file was replaced.
    pub saved: bool,
    /// The keys that were added, changed or removed, such as `devices.boiler.tags.flow.scale`.
    pub keys: Vec<String>,
    /// Why the file was not saved.
    pub detail: Option<String>,
}

impl LoggedEvent {
    /// The event's id, which gives its order in the log.
    pub fn id(&self) -> u64 {
        match self {
            Self::Write(WriteEvent { id, .. })
            | Self::Alarm(AlarmEvent { id, .. })
            | Self::Message(MessageEvent { id, .. })
            | Self::Config(ConfigEvent { id, .. }) => *id,
        }
    }
}
