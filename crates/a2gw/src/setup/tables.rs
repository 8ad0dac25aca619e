//! A configuration's text as JSON, from which the page fills its forms.

use serde_json::{Map, Value as Json};
use toml_edit::{DocumentMut, Item, TableLike, Value};

use crate::config::normal_key;

/// Whether the keys of the table at `path` are the user's own names, whose spelling counts.
pub(super) fn holds_names(path: &[&str]) -> bool {
    matches!(
        path,
        ["ports" | "devices" | "templates" | "notify" | "tokens" | "share"]
            | ["devices" | "templates", _, "tags"]
            | ["devices", _, "equipment"]
            | ["devices", _, "equipment", _, "tags"]
            | ["influx", "tags"]
    ) || path.len() > 4 && path.get(4) == Some(&"action")
}

/// How the JSON spells a key of the table at `path`.
pub(super) fn json_key(path: &[&str], key: &str) -> String {
    let is_number = key.parse::<i32>().is_ok();
    if is_number || holds_names(path) { key.into() } else { normal_key(key) }
}

/// `None` if the text is not TOML.
pub(super) fn parse(text: &str) -> Option<Json> {
    Some(of_table(text.parse::<DocumentMut>().ok()?.as_table(), &[]))
}

pub(super) fn of_item(item: &Item, path: &[&str]) -> Json {
    match item {
        Item::None => Json::Null,
        Item::Value(value) => of_value(value, path),
        Item::Table(table) => of_table(table, path),
        Item::ArrayOfTables(tables) => tables.iter().map(|table| of_table(table, path)).collect(),
    }
}

fn of_table(table: &dyn TableLike, path: &[&str]) -> Json {
    let entry = |(key, item)| {
        let key = json_key(path, key);
        let value = of_item(item, &[path, &[&key]].concat());
        (key, value)
    };
    Json::Object(table.iter().map(entry).collect())
}

fn of_value(value: &Value, path: &[&str]) -> Json {
    match value {
        Value::String(text) => text.value().as_str().into(),
        Value::Integer(number) => (*number.value()).into(),
        Value::Float(number) => (*number.value()).into(),
        Value::Boolean(value) => (*value.value()).into(),
        Value::Datetime(time) => time.value().to_string().into(),
        Value::Array(items) => items.iter().map(|item| of_value(item, path)).collect(),
        Value::InlineTable(table) => of_table(table, path),
    }
}

/// The paths of the keys that differ. A table that is added or removed is named as a whole.
pub(super) fn changed_keys(old: &Json, new: &Json) -> Vec<String> {
    let none = Map::new();
    let [old, new] = [old, new].map(|table| table.as_object().unwrap_or(&none));
    let mut changed = Vec::new();
    for key in new.keys().chain(old.keys().filter(|key| !new.contains_key(*key))) {
        match (old.get(key), new.get(key)) {
            (Some(old @ Json::Object(_)), Some(new @ Json::Object(_))) => {
                changed.extend(changed_keys(old, new).iter().map(|inner| format!("{key}.{inner}")));
            }
            (old, new) if old != new => changed.push(key.clone()),
            _ => {}
        }
    }
    changed
}
