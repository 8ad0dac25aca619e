//! A write's entry in the event log.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Outcome;

/// What a caller sends is cut to these sizes.
const LONGEST_TEXT: usize = 200;
pub(super) const MOST_VALUES: usize = 128;

/// One write, from any service.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WriteEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When it ended, or when it was sent if the gateway ended first.
    #[schema(format = DateTime)]
    pub time: String,
    /// `http`, `websocket`, `modbus`, `mqtt`, `sparkplug`, `opcua`, or `gateway` for its own writes.
    pub service: String,
    /// The client's address or name, the broker, or the gateway's reason.
    pub origin: String,
    /// The name of the caller's token.
    pub user: Option<String>,
    /// The device that was named.
    pub device: String,
    /// The tags that were named.
    pub values: Vec<WrittenValue>,
    /// How it ended.
    pub outcome: Outcome,
    /// Why, where the outcome does not say it all.
    pub detail: Option<String>,
    /// How many writes that sent nothing went unrecorded before this one, as there were too many.
    pub skipped: u64,
}

/// One tag of a write.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WrittenValue {
    /// The tag.
    pub tag: String,
    /// Its cached value before the write.
    #[schema(schema_with = crate::any_value)]
    pub old: Value,
    /// The value that was asked for.
    #[schema(schema_with = crate::any_value)]
    pub new: Value,
}

impl WrittenValue {
    pub(crate) fn new(tag: &str, old: Value, new: Value) -> Self {
        let text = new.to_string();
        let new = if text.len() > LONGEST_TEXT { cut(&text).into() } else { new };
        Self { tag: cut(tag), old, new }
    }
}

pub(super) fn cut(text: &str) -> String {
    text.chars().take(LONGEST_TEXT).collect()
}
