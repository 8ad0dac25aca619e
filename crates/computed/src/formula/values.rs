//! Converts between tags' values and Jinja's.

use a2gw_core::{Float, Kind, Raw, TagOptions};
use minijinja::value::{Value, ValueKind};
use serde_json::Value as Json;

use super::types::states;

/// The limit on a text that has no place on Modbus. Home Assistant takes no longer state.
const MAX_TEXT_LENGTH: usize = 255;

/// A tag's value as a formula takes it.
pub(crate) struct Input(pub(super) Value);

impl Input {
    /// From what users see: scaled, and with its names.
    pub(crate) fn new(value: &Json) -> Self {
        Self(from_json(value))
    }
}

fn from_json(json: &Json) -> Value {
    match json {
        Json::Null => Value::from(()),
        Json::Bool(on) => Value::from(*on),
        Json::Number(number) => number.as_i64().map_or_else(|| number.as_f64().into(), Value::from),
        Json::String(text) => Value::from(text.as_str()),
        Json::Array(items) => items.iter().map(from_json).collect(),
        Json::Object(members) => {
            Value::from_pairs(members.iter().map(|(key, value)| (key.as_str(), from_json(value))))
        }
    }
}

/// A formula's result as its tag's raw value. The error says why it does not suit the tag.
pub(super) fn to_raw(result: &Value, kind: Kind, options: &TagOptions) -> Result<Raw, String> {
    let number = match result.kind() {
        ValueKind::Bool => Some(result.is_true().into()),
        ValueKind::Number => f64::try_from(result.clone()).ok(),
        ValueKind::String => None,
        ValueKind::Undefined => {
            return Err("it gives no value; check that each `if` has an `else`".into());
        }
        other => return Err(format!("it gives {other}, and not one value")),
    };
    let finite = |number| {
        Float::new(Float::without_noise(number)).ok_or("its result is not a number within ±3.4e38")
    };
    let number = number.map(finite).transpose()?;
    match (kind, states(options), number) {
        (Kind::Text, ..) => text(result, number, options),
        (_, Some(states), _) => {
            let is_meant = |&(&state, name): &(&i16, &String)| {
                result.as_str() == Some(name) || number.map(Float::get) == Some(state.into())
            };
            let (&state, _) = states.iter().find(is_meant).ok_or_else(|| {
                format!("its result, {:.64}, is not one of its `states`", result.to_string())
            })?;
            Ok(Raw::Word(state.into()))
        }
        (Kind::Bit, _, Some(number)) => Ok(Raw::Bit(number.get() != 0.0)),
        (_, _, Some(number)) => Ok(Raw::Float(number)),
        (_, _, None) => Err("it gives text; give the tag `states`, or `type = \"text\"`".into()),
    }
}

fn text(result: &Value, number: Option<Float>, options: &TagOptions) -> Result<Raw, String> {
    let text = match number.filter(|_| result.is_number() && !result.is_integer()) {
        Some(number) => Value::from(number.get()).to_string(),
        None => result.to_string(),
    };
    let max = options.length.map_or(MAX_TEXT_LENGTH, usize::from);
    if text.encode_utf16().count() > max {
        return Err(format!("its text has more than {max} characters"));
    }
    Ok(Raw::Text(text.into()))
}
