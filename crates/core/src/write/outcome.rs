//! How a write can end.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Name;

/// How a write ended. Every write has exactly one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// Read back as written.
    Confirmed,
    /// Acknowledged, but read back different.
    Overridden,
    /// Acknowledged, and not read back.
    Accepted,
    /// Of the wrong type or out of range. Nothing was sent.
    Invalid,
    /// Not writable, or not by this caller. Nothing was sent.
    Forbidden,
    /// The queue was full, or a limit was reached. Nothing was sent.
    Throttled,
    /// The device cannot be reached. Nothing was sent, and nothing will be.
    Offline,
    /// The controller refused the write.
    Rejected,
    /// Sent, but no answer came. The write may or may not have been applied.
    Unknown,
}

impl From<Outcome> for &str {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Confirmed => "confirmed",
            Outcome::Overridden => "overridden",
            Outcome::Accepted => "accepted",
            Outcome::Invalid => "invalid",
            Outcome::Forbidden => "forbidden",
            Outcome::Throttled => "throttled",
            Outcome::Offline => "offline",
            Outcome::Rejected => "rejected",
            Outcome::Unknown => "unknown",
        }
    }
}

/// The answer to a write. It serialises as the JSON that services send for one tag.
#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct WriteResult {
    /// How the write ended.
    pub outcome: Outcome,
    /// What was read back, in the order written.
    #[serde(rename = "value", serialize_with = "first_value")]
    #[schema(schema_with = crate::any_value)]
    pub values: Vec<(Name, Value)>,
    /// The cause and the fix, if the outcome alone does not explain it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// If a write limit was reached, how long it is until the next write is allowed.
    #[doc(hidden)]
    #[serde(skip)]
    pub retry_after: Option<Duration>,
}

impl WriteResult {
    /// A result with an explanation, and nothing read back.
    pub fn new(outcome: Outcome, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..Self::plain(outcome) }
    }

    /// A result that needs no explanation, with nothing read back.
    pub fn plain(outcome: Outcome) -> Self {
        Self { outcome, values: Vec::new(), detail: None, retry_after: None }
    }

    /// The result of a write that cannot reach its controller.
    pub(crate) fn not_sent(why: &str) -> Self {
        Self::new(Outcome::Offline, format!("not sent: {why}"))
    }

    /// The JSON for a write of several tags, which has `values` by name in place of `value`.
    pub fn for_several(&self) -> Value {
        let values = self.values.iter().map(|(tag, value)| (tag.to_string(), value.clone()));
        let mut json =
            serde_json::json!({ "outcome": self.outcome, "values": Value::from_iter(values) });
        if let Some(detail) = &self.detail {
            json["detail"] = detail.as_str().into();
        }
        json
    }
}

fn first_value<S: serde::Serializer>(values: &[(Name, Value)], out: S) -> Result<S::Ok, S::Error> {
    values.first().map(|(_, value)| value).serialize(out)
}
