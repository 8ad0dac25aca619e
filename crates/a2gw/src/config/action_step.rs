//! One entry of a tag's `action`, as it is written.

use std::fmt;

use a2gw_core::Interval;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::Value;

pub(super) enum StepEntry {
    /// Each address with its value, in the order written.
    Frame(Vec<(String, Value)>),
    Pause(Interval),
}

impl<'de> Deserialize<'de> for StepEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct FrameOrPause;

        impl<'de> Visitor<'de> for FrameOrPause {
            type Value = StepEntry;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("values such as { CB1 = true }, or a pause such as \"100ms\"")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<StepEntry, E> {
                text.parse().map(StepEntry::Pause).map_err(|why: String| {
                    E::custom(
                        why + "; text is a pause, and values go in braces, as in { CB1 = true }",
                    )
                })
            }

            fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<StepEntry, A::Error> {
                let mut values = Vec::new();
                while let Some(value) = table.next_entry()? {
                    values.push(value);
                }
                Ok(StepEntry::Frame(values))
            }
        }

        deserializer.deserialize_any(FrameOrPause)
    }
}
