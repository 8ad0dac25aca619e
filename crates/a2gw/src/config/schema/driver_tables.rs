//! `[ports.NAME]` and `[devices.NAME]`, whose keys are the common ones and those of every driver.
//!
//! A schema cannot follow a device's `port` to its `driver`. So every driver's keys are allowed,
//! and each one's description names its driver.

use a2gw_core::Name;
use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::config::ProtocolEntry;
use crate::config::device_table::DeviceTable;
use crate::config::port_table::PortTable;
use crate::protocols;

pub(crate) fn ports(generator: &mut SchemaGenerator) -> Schema {
    let mut keys = keys_in(PortTable::json_schema(generator));
    let names: Vec<_> = protocols::ALL.iter().map(|protocol| protocol.name).collect();
    keys["driver"]["default"] = json!(names.first());
    keys["driver"]["enum"] = json!(names);
    for ProtocolEntry { name, port_schema, .. } in protocols::ALL {
        add_keys(&mut keys, name, port_schema(generator));
    }
    named_tables(&keys, generator)
}

pub(crate) fn devices(generator: &mut SchemaGenerator) -> Schema {
    let mut keys = keys_in(DeviceTable::json_schema(generator));
    for ProtocolEntry { name, device_schema, .. } in protocols::ALL {
        add_keys(&mut keys, name, device_schema(generator));
    }
    named_tables(&keys, generator)
}

fn keys_in(mut table: Schema) -> Map<String, Value> {
    match table.remove("properties") {
        Some(Value::Object(keys)) => keys,
        _ => Map::new(),
    }
}

/// Adds the keys of a driver's own table. A key that several drivers have takes the values of each.
pub(super) fn add_keys(keys: &mut Map<String, Value>, driver: &str, table: Schema) {
    for (name, mut key) in keys_in(table) {
        if let Some(Value::String(text)) = key.get_mut("description") {
            *text += &format!(" For `driver = \"{driver}\"`.");
        }
        if let Some(other) = keys.get(&name) {
            let texts = [other, &key].map(|key| key["description"].as_str().unwrap_or_default());
            key = json!({ "description": texts.join("\n\n"), "anyOf": [other, key] });
        }
        keys.insert(name, key);
    }
}

/// Any number of tables with these keys, each under a name.
fn named_tables(keys: &Map<String, Value>, generator: &mut SchemaGenerator) -> Schema {
    let table = json!({ "type": "object", "properties": keys, "additionalProperties": false });
    let mut tables = IndexMap::<Name, ()>::json_schema(generator);
    if let Some(Value::Object(by_name)) = tables.get_mut("patternProperties") {
        by_name.values_mut().for_each(|each| each.clone_from(&table));
    }
    tables
}
