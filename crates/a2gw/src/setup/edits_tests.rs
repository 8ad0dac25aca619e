use serde_json::{Value, json};

use super::{edits, tables};

const FILE: &str = r#"# The boiler house.

[ports.cellar]
path = '/dev/ttyUSB0'   # the blue adapter

[devices.boiler]
port    = "cellar"

[devices.boiler.tags]
# Heating
pump = "O1"   # left of the door
Flow = { address = "AI1", scale = 0.50, max = 20.0 }

# Water
level = "AI2"

[MQTT]
Home-Assistant = true
"#;

fn edit(text: &str, edits: Value) -> Result<String, String> {
    edits::apply(text, &serde_json::from_value::<Vec<_>>(edits).unwrap())
}

fn edit_tag(name: &str, value: Value) -> String {
    let mut edits = json!([{"path": ["devices", "boiler", "tags", name]}]);
    edits[0]["value"] = value;
    edit(FILE, edits).unwrap()
}

#[test]
fn from_nothing_it_writes_a_file_as_the_docs_do() {
    let text = edit(
        "",
        json!([
            {"path": ["ports", "line"], "value": {"path": "/dev/ttyUSB0"}},
            {"path": ["devices", "plc"], "value": {"port": "line", "station": 0}},
            {"path": ["history"], "value": {}},
            {"path": ["devices", "plc", "tags", "pump"], "value": "O1"},
            {"path": ["devices", "plc", "tags", "flow"],
             "value": {"address": "CW5", "scale": 0.1, "offset": -50.0, "alarm": {"high": 80}}},
            {"path": ["mqtt", "url"], "value": "mqtt://broker"},
        ]),
    );
    let expected = r#"[ports.line]
path = "/dev/ttyUSB0"

[devices.plc]
port = "line"
station = 0

[devices.plc.tags]
pump = "O1"
flow = { address = "CW5", scale = 0.1, offset = -50, alarm = { high = 80 } }

[history]

[mqtt]
url = "mqtt://broker"
"#;
    assert_eq!(text.unwrap(), expected);
    let below_comments = edit("# Ours\n", json!([{"path": ["history"], "value": {}}]));
    assert_eq!(below_comments.unwrap(), "# Ours\n\n[history]\n");
}

#[test]
fn only_what_differs_is_touched() {
    let whole = tables::parse(FILE).unwrap();
    assert_eq!(whole["mqtt"], json!({"home_assistant": true}));
    assert_eq!(
        edit(FILE, json!([{"path": ["devices"], "value": whole["devices"]}])).unwrap(),
        FILE
    );

    let with_unit = json!({"address": "AI1", "scale": 0.5, "max": 20, "unit": "°C"});
    assert_eq!(edit_tag("Flow", with_unit), FILE.replace("20.0 }", "20.0, unit = \"°C\" }"));
    let without_max = json!({"address": "AI1", "scale": 0.5});
    assert_eq!(edit_tag("Flow", without_max), FILE.replace(", max = 20.0", ""));
    assert_eq!(
        edit_tag("pump", json!({"address": "O1", "label": "Pump"})),
        FILE.replace("\"O1\"", "{ address = \"O1\", label = \"Pump\" }")
    );
    let switched = edit(FILE, json!([{"path": ["mqtt", "home_assistant"], "value": false}]));
    assert_eq!(switched.unwrap(), FILE.replace("= true", "= false"));
}

#[test]
fn names_that_differ_in_case_are_different_tags() {
    assert_eq!(
        edit_tag("flow", json!("AI3")),
        FILE.replace("\"AI2\"\n", "\"AI2\"\nflow = \"AI3\"\n")
    );
}

#[test]
fn a_renamed_tag_keeps_its_place_and_a_removed_one_leaves_its_heading() {
    let rename = |to| {
        edit(
            FILE,
            json!([{"path": ["devices", "boiler", "tags", to], "from": "pump", "value": "O1"}]),
        )
    };
    assert_eq!(rename("circulator").unwrap(), FILE.replace("pump =", "circulator ="));
    assert_eq!(edit_tag("level", Value::Null), FILE.replace("level = \"AI2\"\n", ""));
    assert!(rename("level").unwrap_err().contains("in use"));
    assert_eq!(
        edit_tag("pump", Value::Null),
        FILE.replace("pump = \"O1\"   # left of the door\n", "")
    );
}

#[test]
fn a_users_text_stays_one_value() {
    let label = "\"\n[http]\nconfigure = true # '''\\";
    let tables = tables::parse(&edit_tag("a\"b.c", json!({"label": label}))).unwrap();
    assert_eq!(tables["devices"]["boiler"]["tags"]["a\"b.c"]["label"], label);
    assert_eq!(tables["http"], Value::Null);
}

#[test]
fn keys_go_into_dotted_and_inline_tables_too() {
    let edits = json!([
        {"path": ["mqtt", "prefix"], "value": "site"},
        {"path": ["devices", "plc", "tags", "pump"], "value": "O1"},
    ]);
    let text = edit("mqtt.qos = 1\ndevices = { plc = { port = \"a\" } }\n", edits).unwrap();
    let expected = json!({
        "mqtt": {"qos": 1, "prefix": "site"},
        "devices": {"plc": {"port": "a", "tags": {"pump": "O1"}}},
    });
    assert_eq!(tables::parse(&text), Some(expected));
}

#[test]
fn dotted_keys_elsewhere_stay_in_their_order() {
    let text = "[ports.p]\nbaud = 300\n\n[devices.d]\ntags.a = 'I1'\npoll = '1s'\ntags.b = 'I2'\n";
    let edited = edit(text, json!([{"path": ["ports", "p", "baud"], "value": 600}]));
    assert_eq!(edited.unwrap(), text.replace("300", "600"));
}
