//! interop/test_schema.py tests what the schema accepts and flags.

use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema, json_schema, schema_for};
use serde_json::{Map, json};

use super::driver_tables::add_keys;
use crate::config::Config;

/// In the printed schema, such a key would show the doc comment of its type. Here each type is
/// behind a `$ref`, so only the field's own comment counts.
fn keys_without_description<T: JsonSchema>() -> Vec<String> {
    let mut found = Vec::new();
    RecursiveTransform(|table: &mut Schema| {
        let keys = table.get("properties").and_then(|keys| keys.as_object()).into_iter().flatten();
        let bare = keys.filter(|(_, key)| key.get("description").is_none());
        found.extend(bare.map(|(name, _)| name.clone()));
    })
    .transform(&mut schema_for!(T));
    found
}

#[test]
fn every_key_has_a_description() {
    assert_eq!(keys_without_description::<Config>(), [""; 0], "give each field a doc comment");
}

#[test]
fn a_type_s_doc_comment_does_not_pass_for_its_key_s() {
    #[derive(JsonSchema)]
    #[expect(dead_code, reason = "only its schema is used")]
    struct Table {
        /// How often.
        described: a2gw_core::Interval,
        bare: Option<a2gw_core::Interval>,
    }

    assert_eq!(keys_without_description::<Vec<Table>>(), ["bare"]);
}

#[test]
fn a_key_of_two_drivers_takes_the_values_of_both() {
    let mut keys = Map::new();
    for (driver, kind, text) in [("a", "string", "A name."), ("b", "integer", "A count.")] {
        let key = json!({ "description": text, "type": kind });
        add_keys(&mut keys, driver, json_schema!({ "properties": { "unit": key } }));
    }
    let unit = &keys["unit"];
    assert_eq!([&unit["anyOf"][0]["type"], &unit["anyOf"][1]["type"]], ["string", "integer"]);
    assert_eq!(
        unit["description"],
        "A name. For `driver = \"a\"`.\n\nA count. For `driver = \"b\"`."
    );
}
