use serde_json::Value;

use super::Raw;

/// A value to write.
#[derive(Clone, Debug, PartialEq)]
pub enum Input {
    /// Scaled or named, as users see it.
    Value(Value),
    /// Unscaled, as the controller holds it. The tag's range is still checked.
    Raw(Raw),
}

impl Input {
    /// A value as people type it: JSON, `on` or `off` in any case, or else text.
    pub fn typed(text: &str) -> Self {
        let text = text.trim();
        Self::Value(serde_json::from_str(text).unwrap_or_else(|_| {
            match text.to_ascii_lowercase().as_str() {
                "on" | "true" => true.into(),
                "off" | "false" => false.into(),
                _ => text.into(),
            }
        }))
    }
}
