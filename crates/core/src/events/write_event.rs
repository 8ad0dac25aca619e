//! A write's entry in the event log.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Outcome;

// What a caller sends is truncated to these sizes.
const MAX_TEXT_LENGTH: usize = 200;
pub(super) const MAX_VALUES: usize = 128;

/// One write, from any service.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WriteEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When the write ended. If the gateway was killed or crashed before that, when the write was
    /// sent.
    #[schema(format = DateTime)]
    pub time: String,
    /// `http`, `websocket`, `modbus`, `mqtt`, `sparkplug`, `opcua`, `share`, or `gateway` for its own
    /// writes.
    pub service: String,
    /// The client's address or name, the broker, or the gateway's reason.
    pub origin: String,
    /// The name of the caller's token.
    pub user: Option<String>,
    /// The device, as the caller named it.
    pub device: String,
    /// The tags, as the caller named them, with their values.
    pub values: Vec<WrittenValue>,
    /// How the write ended.
    pub outcome: Outcome,
    /// The cause, if the outcome needs an explanation.
    pub detail: Option<String>,
    /// How many writes just before this one were left out of the log. Writes that send nothing are
    /// left out when they come too fast.
    pub skipped: u64,
}

/// One tag of a write.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WrittenValue {
    /// The tag's name.
    pub tag: String,
    /// The tag's cached value before the write.
    #[schema(schema_with = crate::any_value)]
    pub old: Value,
    /// The value that was asked for.
    #[schema(schema_with = crate::any_value)]
    pub new: Value,
}

impl WrittenValue {
    pub(crate) fn new(tag: &str, old: Value, new: Value) -> Self {
        let text = new.to_string();
        let new = if text.len() > MAX_TEXT_LENGTH { truncate(&text).into() } else { new };
        Self { tag: truncate(tag), old, new }
    }
}

pub(super) fn truncate(text: &str) -> String {
    text.chars().take(MAX_TEXT_LENGTH).collect()
}
