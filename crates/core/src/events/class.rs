use serde::{Deserialize, Serialize};

/// Each class of event has its own capacity, so that a flood of one never evicts another.
///
/// `events.jsonl` stores the serde names, so they must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum EventClass {
    #[serde(rename = "sent")]
    SentWrite,
    /// A write that failed before anything was sent, or a configuration that was not saved.
    #[serde(rename = "refused")]
    RefusedWrite,
    /// A write that succeeded without sending anything, such as an HMI's cyclic write of an
    /// unchanged value.
    #[serde(rename = "needless")]
    RedundantWrite,
    #[serde(rename = "alarms")]
    Alarm,
    #[serde(rename = "messages")]
    Message,
    #[serde(rename = "configs")]
    SavedConfig,
}

impl EventClass {
    /// How many events of this class the log keeps.
    pub(super) fn capacity(self) -> usize {
        match self {
            Self::SentWrite | Self::Alarm => 1000,
            Self::RefusedWrite | Self::RedundantWrite | Self::Message | Self::SavedConfig => 200,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::EventClass::*;

    #[test]
    fn the_stored_names_are_fixed() {
        assert_eq!(
            serde_json::json!([
                SentWrite,
                RefusedWrite,
                RedundantWrite,
                Alarm,
                Message,
                SavedConfig
            ]),
            serde_json::json!(["sent", "refused", "needless", "alarms", "messages", "configs"])
        );
    }
}
