//! schemars describes the JSON that serde would read. These rules adapt that to the TOML that the
//! gateway reads.

use schemars::Schema;
use serde_json::{Value, json};

/// The types whose values may be in quotes, each with the text that is then allowed.
const QUOTED: [(&str, &str); 3] = [
    ("boolean", "^(true|false)$"),
    ("integer", "^[+-]?[0-9]+$"),
    ("number", r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"),
];

/// Adapts one schema, but not those inside it.
pub(super) fn apply(schema: &mut Schema) {
    remove_null(schema);
    remove_empty_default(schema);
    list_choices(schema);
    allow_quotes(schema);
    unwrap_description(schema);
    // An environment variable can supply any key, so a valid file may lack it.
    schema.remove("required");
    // These name Rust's types, such as "uint16", which an editor does not know.
    schema.remove("format");
}

/// An `Option` allows null, which TOML does not have.
fn remove_null(schema: &mut Schema) {
    for (keyword, null) in
        [("type", json!("null")), ("enum", Value::Null), ("anyOf", json!({ "type": "null" }))]
    {
        if let Some(Value::Array(choices)) = schema.get_mut(keyword) {
            choices.retain(|choice| *choice != null);
        }
    }
    if let Some(only) = only_item(schema, "type") {
        schema.insert("type".into(), only);
    }
    if let Some(Value::Object(only)) = only_item(schema, "anyOf") {
        schema.remove("anyOf");
        for (keyword, value) in only {
            schema.ensure_object().entry(keyword).or_insert(value);
        }
    }
}

fn only_item(schema: &Schema, keyword: &str) -> Option<Value> {
    match schema.get(keyword)?.as_array()?.as_slice() {
        [only] => Some(only.clone()),
        _ => None,
    }
}

/// Null and an empty text both stand for a key that is left out.
fn remove_empty_default(schema: &mut Schema) {
    if schema.get("default").is_some_and(|default| default.is_null() || default == "") {
        schema.remove("default");
    }
}

/// An enum whose variants have doc comments comes as a `oneOf` of constants. From a plain list, an
/// editor can name the choices when one is wrong.
fn list_choices(schema: &mut Schema) {
    let Some(Value::Array(variants)) = schema.get("oneOf") else { return };
    let names: Option<Value> = variants.iter().map(|each| each.get("const").cloned()).collect();
    if let Some(names) = names {
        schema.remove("oneOf");
        schema.insert("type".into(), "string".into());
        schema.insert("enum".into(), names);
    }
}

fn allow_quotes(schema: &mut Schema) {
    let mut types = match schema.get("type") {
        Some(Value::Array(types)) => types.clone(),
        one => one.into_iter().cloned().collect(),
    };
    let has = |name: &str| types.iter().any(|each| each == name);
    if !has("string")
        && let Some((_, pattern)) = QUOTED.into_iter().find(|(name, _)| has(name))
    {
        types.push("string".into());
        schema.insert("type".into(), types.into());
        schema.insert("pattern".into(), pattern.into());
    }
}

/// A doc comment's lines are wrapped for the source, and an editor wraps them for its own window.
fn unwrap_description(schema: &mut Schema) {
    if let Some(Value::String(text)) = schema.get_mut("description") {
        let paragraphs: Vec<_> = text.split("\n\n").map(|lines| lines.replace('\n', " ")).collect();
        *text = paragraphs.join("\n\n");
    }
}
