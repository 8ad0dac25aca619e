//! The values that can be written in several forms. Their `Deserialize` is written by hand, so
//! their schema is too.
//!
//! Each is one schema with several types. With `anyOf`, Taplo would offer a key once for each form,
//! and would not say which key of a table is misspelt.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::json;

use crate::config::action_step::StepEntry;
use crate::config::names::Names;
use crate::config::table_or_flag::TableOrFlag;
use crate::config::tag_table::{TagEntry, TagTable};

fn table_or<T: JsonSchema>(other_type: &str, generator: &mut SchemaGenerator) -> Schema {
    let mut table = T::json_schema(generator);
    table.insert("type".into(), json!(["object", other_type]));
    table
}

impl JsonSchema for TagEntry {
    fn schema_name() -> Cow<'static, str> {
        "TagEntry".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut tag = table_or::<TagTable>("string", generator);
        tag.insert("description".into(), "A tag: an address such as `\"CW5\"`, or a table.".into());
        tag
    }
}

impl<T: JsonSchema> JsonSchema for TableOrFlag<T> {
    fn schema_name() -> Cow<'static, str> {
        format!("{}OrFlag", T::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        table_or::<T>("boolean", generator)
    }
}

impl JsonSchema for StepEntry {
    fn schema_name() -> Cow<'static, str> {
        "StepEntry".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Addresses with their raw values, sent in one frame; or a pause.",
            "type": ["object", "string"],
            // Tombi takes a table to be closed unless this says otherwise.
            "additionalProperties": true,
        })
    }
}

impl JsonSchema for Names {
    fn schema_name() -> Cow<'static, str> {
        "Names".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": ["object", "array", "string"],
            "patternProperties": { "^[+-]?[0-9]+$": { "type": "string" } },
            "additionalProperties": false,
            "items": { "type": "string" },
        })
    }
}
