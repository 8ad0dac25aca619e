//! Between what a controller holds and what users see and send.

mod clock;
mod meaning;
mod scalar;
mod scaling;
mod time_switch;

use std::sync::Arc;

use jiff::civil::DateTime;
use serde::Serialize;
use serde_json::Value;

pub use meaning::Meaning;
pub use scalar::{Scalar, ScalarType};
pub use scaling::Scaling;

use crate::TagOptions;

/// The type of what an address holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// [`Raw::Bit`].
    Bit,
    /// [`Raw::Word`].
    Word,
    /// [`Raw::TimeSwitch`].
    TimeSwitch,
    /// [`Raw::Text`].
    Text,
    /// [`Raw::Clock`].
    Clock,
}

/// What a controller holds at an address, before any scaling.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Raw {
    /// On or off.
    Bit(bool),
    /// A whole number, within its tag's [limits](TagOptions::raw_limits).
    Word(i64),
    /// The 32 bits of a time switch.
    TimeSwitch(u32),
    /// Text, such as that on a display.
    Text(Arc<str>),
    /// A controller's local time.
    Clock {
        /// The time.
        time: DateTime,
        /// False where the controller knows that it is wrong.
        valid: bool,
    },
    /// The time at which it is sent, for a clock. A driver never sees it.
    Now,
}

impl Raw {
    /// The number that a sample shows as `raw`.
    pub fn number(&self) -> Option<i64> {
        match *self {
            Self::Bit(on) => Some(on.into()),
            Self::Word(word) => Some(word),
            Self::TimeSwitch(bits) => Some(bits.into()),
            Self::Text(_) | Self::Clock { .. } | Self::Now => None,
        }
    }

    /// Whether a controller that holds `read` holds what was written.
    pub(crate) fn is_read_as(&self, read: &Self) -> bool {
        match (self, read) {
            (Self::Clock { time, .. }, Self::Clock { time: read, valid }) => {
                *valid && clock::has_run_on(*time, *read)
            }
            (Self::TimeSwitch(ours), Self::TimeSwitch(theirs)) => {
                time_switch::value(*ours) == time_switch::value(*theirs)
            }
            _ => self == read,
        }
    }
}

/// The value as users see it.
pub(crate) fn show(raw: &Raw, options: &TagOptions) -> Value {
    match raw {
        Raw::Bit(on) => (*on).into(),
        Raw::Word(word) => match &options.meaning {
            Some(meaning) => meaning.value(*word),
            None => options.scaling.number(*word).into(),
        },
        Raw::TimeSwitch(bits) => time_switch::value(*bits),
        Raw::Text(text) => (**text).into(),
        Raw::Clock { time, .. } => time.to_string().into(),
        Raw::Now => "now".into(),
    }
}

/// What to send for a value, or why it does not suit.
pub(crate) fn parse(value: &Value, kind: Kind, options: &TagOptions) -> Result<Raw, String> {
    match (kind, &options.meaning) {
        (Kind::Bit, _) => match (value.as_bool(), value.as_f64()) {
            (Some(on), _) => Ok(Raw::Bit(on)),
            (_, Some(number @ (0.0 | 1.0))) => Ok(Raw::Bit(number == 1.0)),
            _ => Err(wrong_type("true or false", value)),
        },
        (Kind::Word, Some(meaning)) => {
            meaning.word(value).and_then(|word| options.named_word(word)).map(Raw::Word)
        }
        (Kind::Word, None) => {
            let number = value.as_f64().ok_or_else(|| wrong_type("a number", value))?;
            options.word(number).map(Raw::Word)
        }
        (Kind::TimeSwitch, _) => time_switch::bits(value).map(Raw::TimeSwitch),
        (Kind::Text, _) => {
            let text = value.as_str().ok_or_else(|| wrong_type("text", value))?;
            let is_plain = text.bytes().all(|byte| matches!(byte, b' '..=b'~'));
            match options.length {
                Some(length) if !is_plain || text.len() > length.into() => {
                    Err(format!("expected up to {length} printable ASCII characters"))
                }
                _ => Ok(Raw::Text(text.into())),
            }
        }
        (Kind::Clock, _) => clock::parse(value),
    }
}

/// Names the value without repeating text of any length.
fn wrong_type(expected: &str, value: &Value) -> String {
    let found = match value {
        Value::String(_) => "text".to_owned(),
        Value::Array(_) => "a list".to_owned(),
        Value::Object(_) => "an object".to_owned(),
        short => short.to_string(),
    };
    format!("expected {expected}, not {found}")
}
