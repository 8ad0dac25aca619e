use serde_json::Value;

/// The message for a value of the wrong type. It never quotes text, which can be of any length.
pub(crate) fn wrong_type(expected: &str, value: &Value) -> String {
    let found = match value {
        Value::String(_) => "text".to_owned(),
        Value::Array(_) => "a list".to_owned(),
        Value::Object(_) => "an object".to_owned(),
        Value::Null | Value::Bool(_) | Value::Number(_) => value.to_string(),
    };
    format!("expected {expected}, not {found}")
}
