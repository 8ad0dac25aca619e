//! Home Assistant's device discovery. Users' text goes only into plain keys, never into a template.

use std::collections::BTreeMap;

use a2gw_core::{Device, Kind, Meaning, Tag};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use crate::client::{Content, Message};
use crate::config::Payload;
use crate::topics::Topics;

/// Home Assistant refuses a number with a smaller step.
const LEAST_STEP: f64 = 0.001;
const MAX_MESSAGE: usize = 1024 * 1024;

/// The platform of each of a device's entities, by its key.
pub(crate) type Entities = BTreeMap<String, String>;

/// One device's discovery message.
#[derive(Serialize)]
pub(crate) struct Discovery {
    device: Value,
    origin: Value,
    components: IndexMap<String, Component>,
}

/// It is kept as text, which takes a tenth of a tree's memory.
#[derive(Serialize)]
#[serde(transparent)]
struct Component {
    #[serde(skip)]
    platform: String,
    json: Option<Box<RawValue>>,
}

impl Component {
    fn new(json: &Value) -> Self {
        Self {
            platform: json["platform"].as_str().unwrap_or_default().into(),
            json: to_raw_value(json).ok(),
        }
    }
}

impl Discovery {
    pub(crate) fn new(device: &Device, topics: Topics<'_>) -> Self {
        let id = format!("{}/{}", topics.0.prefix, device.name());
        let mut components = IndexMap::new();
        for tag in device.tags() {
            let entity = Entity { tag, topics, is_plain: topics.0.payload == Payload::Plain };
            for (suffix, mut component) in entity.components() {
                // No tag's name has a colon, so these keys are taken by no other.
                let key = [tag.name(), suffix].join(if suffix.is_empty() { "" } else { ":" });
                let name = tag.options().label.as_deref().unwrap_or(tag.name());
                component["name"] = if suffix.is_empty() {
                    name.into()
                } else {
                    format!("{name}: {suffix}").into()
                };
                component["unique_id"] = format!("{id}/{key}").into();
                component["availability"] = entity.availability();
                component["availability_mode"] = "all".into();
                components.insert(key, Component::new(&component));
            }
        }
        Self {
            device: with(
                json!({ "identifiers": [id], "name": device.name(), "model": device.model().unwrap_or("α2") }),
                device.maker().map_or(Value::Null, |maker| json!({ "manufacturer": maker })),
            ),
            origin: json!({ "name": "a2gw", "sw_version": env!("CARGO_PKG_VERSION") }),
            components,
        }
    }

    pub(crate) fn entities(self) -> Entities {
        self.components.into_iter().map(|(key, component)| (key, component.platform)).collect()
    }

    /// Has it remove the entities that only `old` has. Home Assistant drops one only when it is
    /// listed with nothing but its platform.
    pub(crate) fn removing(mut self, old: &Entities) -> Self {
        for (key, platform) in old {
            if self.components.get(key).is_none_or(|new| new.platform != *platform) {
                self.components
                    .insert(key.clone(), Component::new(&json!({ "platform": platform })));
            }
        }
        self
    }

    /// `None` if it is too large.
    pub(crate) fn message(&self, device: &str, topics: Topics<'_>) -> Option<Message> {
        let payload = serde_json::to_vec(self).ok().filter(|json| json.len() <= MAX_MESSAGE)?;
        Some(
            Message::new(topics.discovery(device), payload, topics.0.qos(), Content::Discovery)
                .retained(),
        )
    }
}

/// Those that a discovery message announces.
pub(crate) fn entities_in(message: &[u8]) -> Option<Entities> {
    #[derive(Deserialize)]
    struct Announced {
        components: BTreeMap<String, Entry>,
    }
    #[derive(Deserialize)]
    struct Entry {
        platform: String,
    }

    let Announced { components } = serde_json::from_slice(message).ok()?;
    Some(components.into_iter().map(|(key, entry)| (key, entry.platform)).collect())
}

struct Entity<'a> {
    tag: &'a Tag,
    topics: Topics<'a>,
    is_plain: bool,
}

impl Entity<'_> {
    /// Each with what tells it from the tag's others.
    fn components(&self) -> Vec<(&'static str, Value)> {
        let options = self.tag.options();
        let is_writable = options.writable && !self.topics.0.read_only;
        let (json, text) = if self.is_plain {
            ("value_json", "value")
        } else {
            ("value_json.value", "value_json.value")
        };
        let on_off = format!("{{true: 'ON', false: 'OFF'}}.get({json}, 'None')");
        // A state that has no name is a number, which is not among the options.
        let state = if self.is_plain {
            "'None' if value_json is defined and value_json is number else value".to_owned()
        } else {
            format!("{json} if {json} is string else 'None'")
        };

        if !is_writable && !self.tag.is_readable() {
            return Vec::new();
        }
        let single = match (self.tag.kind(), &options.meaning) {
            (Kind::Bit, _) if !self.tag.is_readable() && options.pulse.is_none() => {
                let (on, off) =
                    if self.tag.address() == "run" { ("run", "stop") } else { ("on", "off") };
                let buttons = [(on, self.button("true")), (off, self.button("false"))];
                return buttons.into();
            }
            (Kind::Bit, _) if is_writable && options.pulse.is_some() => self.button("true"),
            (Kind::Bit, _) if is_writable => self.control("switch", &on_off),
            (Kind::Bit, _) => self.reading("binary_sensor", &on_off),
            (Kind::Word, Some(Meaning::States(names))) => {
                let names = json!({ "options": names.values().collect::<Vec<_>>() });
                let sensor =
                    || with(self.reading("sensor", &state), json!({ "device_class": "enum" }));
                with(if is_writable { self.control("select", &state) } else { sensor() }, names)
            }
            (Kind::Word, Some(_)) => {
                self.reading("sensor", &format!("(({json} or []) | join(', ') or 'clear')[:255]"))
            }
            (Kind::Word, None) => self.number(json, is_writable),
            (Kind::TimeSwitch, _) => {
                self.reading("sensor", &format!("{json} | tojson if {json} else 'None'"))
            }
            (Kind::Clock, _) if is_writable => {
                return vec![("", self.reading("sensor", text)), ("set", self.button("now"))];
            }
            _ => self.reading("sensor", text),
        };
        vec![("", single)]
    }

    fn number(&self, value: &str, is_writable: bool) -> Value {
        let options = self.tag.options();
        let step = options.scaling.distance(1);
        let class = options.unit.as_deref().and_then(device_class);
        let mut entity = if is_writable {
            let ((min, max), step) = (options.range(), step.max(LEAST_STEP));
            let limits =
                json!({ "min": min, "max": max.max(min + step), "step": step, "mode": "box" });
            with(self.control("number", value), limits)
        } else {
            let decimals =
                step.to_string().split_once('.').map_or(0, |(_, digits)| digits.len().min(6));
            let state_class = if class == Some("energy") { "total" } else { "measurement" };
            with(
                self.reading("sensor", value),
                json!({ "state_class": state_class, "suggested_display_precision": decimals }),
            )
        };
        for (key, text) in
            [("unit_of_measurement", options.unit.as_deref()), ("device_class", class)]
        {
            if let Some(text) = text {
                entity[key] = text.into();
            }
        }
        entity
    }

    fn reading(&self, platform: &str, expression: &str) -> Value {
        let template = format!("{{{{ {expression} }}}}");
        json!({ "platform": platform, "state_topic": self.topics.state_of(self.tag), "value_template": template })
    }

    fn control(&self, platform: &str, expression: &str) -> Value {
        with(self.reading(platform, expression), json!({ "command_topic": self.command_topic() }))
    }

    fn button(&self, payload: &str) -> Value {
        json!({ "platform": "button", "command_topic": self.command_topic(), "payload_press": payload })
    }

    fn command_topic(&self) -> String {
        format!("{}/set", self.topics.state_of(self.tag))
    }

    fn availability(&self) -> Value {
        let state = self.topics.state_of(self.tag);
        let (topic, quality) = if self.is_plain {
            (format!("{state}/quality"), "value")
        } else {
            (state, "value_json.quality")
        };
        json!([
            { "topic": self.topics.status() },
            { "topic": self.topics.device_status(self.tag.device()) },
            { "topic": topic, "value_template": format!("{{{{ 'online' if {quality} == 'good' else 'offline' }}}}") },
        ])
    }
}

fn with(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

/// Only for the units that leave no doubt, since Home Assistant refuses a class that does not suit.
fn device_class(unit: &str) -> Option<&'static str> {
    Some(match unit {
        "°C" | "°F" => "temperature",
        "bar" | "mbar" | "Pa" | "hPa" | "kPa" | "psi" => "pressure",
        "V" | "mV" => "voltage",
        "A" | "mA" => "current",
        "W" | "kW" => "power",
        "Wh" | "kWh" => "energy",
        "Hz" | "kHz" => "frequency",
        "lx" => "illuminance",
        "s" | "min" | "h" => "duration",
        "m³/h" | "L/min" => "volume_flow_rate",
        _ => return None,
    })
}
