//! Home Assistant's device discovery. Free text from the configuration, such as a label, is never put
//! into a template, where Home Assistant would evaluate it.

use std::collections::BTreeMap;

use a2gw_core::internal::TagRole;
use a2gw_core::{Device, Kind, Meaning, ScalarType, Tag};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use crate::client::{Content, Message};
use crate::config::Payload;
use crate::topics::Topics;

/// Home Assistant refuses a number with a smaller step. A float, which has no step, gets this one.
const MIN_STEP: f64 = 0.001;
const MAX_DISPLAY_PRECISION: usize = 6;
const MAX_MESSAGE_SIZE: usize = 1024 * 1024;

/// A device's entities: the key of each, and its platform, such as `sensor`.
pub(crate) type Entities = BTreeMap<String, String>;

/// One device's discovery message.
#[derive(Serialize)]
pub(crate) struct Discovery {
    device: Value,
    origin: Value,
    components: IndexMap<String, Component>,
}

/// One entity's configuration. Its JSON is kept as text, which takes a tenth of a `Value`'s memory.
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
        let id = format!("{}/{}", topics.config.prefix, device.name());
        let mut components = IndexMap::new();
        for tag in device.tags() {
            let builder = ComponentBuilder::new(tag, topics);
            for (suffix, mut component) in builder.components() {
                // A tag's name cannot contain a colon, so this cannot collide with another tag's key.
                let key = [tag.name(), suffix].join(if suffix.is_empty() { "" } else { ":" });
                let name = tag.options().label.as_deref().unwrap_or(tag.name());
                component["name"] = if suffix.is_empty() {
                    name.into()
                } else {
                    format!("{name}: {suffix}").into()
                };
                component["unique_id"] = format!("{id}/{key}").into();
                component["availability"] = builder.availability();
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

    /// Makes the message remove the entities of `old` that are gone or have changed their platform.
    /// Home Assistant removes an entity only when it is listed with nothing but its platform.
    pub(crate) fn removing(mut self, old: &Entities) -> Self {
        for (key, platform) in old {
            if self.components.get(key).is_none_or(|new| new.platform != *platform) {
                self.components
                    .insert(key.clone(), Component::new(&json!({ "platform": platform })));
            }
        }
        self
    }

    /// `None` if the message would be too large.
    pub(crate) fn message(&self, device: &str, topics: Topics<'_>) -> Option<Message> {
        let payload =
            serde_json::to_vec(self).ok().filter(|json| json.len() <= MAX_MESSAGE_SIZE)?;
        Some(
            Message::new(
                topics.discovery(device),
                payload,
                topics.config.qos(),
                Content::Discovery,
            )
            .retained(),
        )
    }
}

/// The entities that a discovery message announces.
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

/// A component, and the suffix that distinguishes it from its tag's other components. The suffix of
/// the tag's main component is empty.
type Suffixed = (&'static str, Value);

/// Builds the components of one tag. Each becomes an entity in Home Assistant.
struct ComponentBuilder<'a> {
    tag: &'a Tag,
    topics: Topics<'a>,
    is_plain: bool,
    is_writable: bool,
}

impl<'a> ComponentBuilder<'a> {
    fn new(tag: &'a Tag, topics: Topics<'a>) -> Self {
        let is_plain = topics.config.payload == Payload::Plain;
        let is_writable = tag.options().writable && !topics.config.read_only;
        Self { tag, topics, is_plain, is_writable }
    }

    fn components(&self) -> Vec<Suffixed> {
        if !self.is_writable && !self.tag.is_readable() {
            return Vec::new();
        }
        match self.tag.scalar_type() {
            ScalarType::Bit => self.bit_components(),
            ScalarType::Integer | ScalarType::Float => vec![("", self.number())],
            ScalarType::Text => self.text_components(),
        }
    }

    fn bit_components(&self) -> Vec<Suffixed> {
        let is_button = self.tag.is_button();
        // A switch needs a state to show, so a write-only bit gets two buttons.
        if !self.tag.is_readable() && !is_button {
            let is_run = self.tag.role() == Some(TagRole::Run);
            let (on, off) = if is_run { ("run", "stop") } else { ("on", "off") };
            return vec![(on, self.button("true")), (off, self.button("false"))];
        }
        let on_off = format!("{{true: 'ON', false: 'OFF'}}.get({}, 'None')", self.json_value());
        let component = if !self.is_writable {
            self.reading("binary_sensor", &on_off)
        } else if is_button {
            self.button("true")
        } else {
            self.control("switch", &on_off)
        };
        vec![("", component)]
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn text_components(&self) -> Vec<Suffixed> {
        let json = self.json_value();
        let text_sensor = || self.reading("sensor", self.text_value());
        let component = match self.tag.kind() {
            Kind::Word => self.named_word(),
            Kind::TimeSwitch => {
                self.reading("sensor", &format!("{json} | tojson if {json} else 'None'"))
            }
            Kind::Clock if self.is_writable => {
                return vec![("", text_sensor()), ("set", self.button("now"))];
            }
            Kind::Clock | Kind::Text | Kind::Bit | Kind::Float => text_sensor(),
            _ => text_sensor(),
        };
        vec![("", component)]
    }

    /// The component of a word that has named states or named bits.
    fn named_word(&self) -> Value {
        let json = self.json_value();
        let Some(Meaning::States(names)) = &self.tag.options().meaning else {
            let set_bits = format!("(({json} or []) | join(', ') or 'clear')[:255]");
            return self.reading("sensor", &set_bits);
        };
        // A state that has no name is a number, which is not among the options.
        let state = if self.is_plain {
            "'None' if value_json is defined and value_json is number else value".to_owned()
        } else {
            format!("{json} if {json} is string else 'None'")
        };
        let component = if self.is_writable {
            self.control("select", &state)
        } else {
            with(self.reading("sensor", &state), json!({ "device_class": "enum" }))
        };
        with(component, json!({ "options": names.values().collect::<Vec<_>>() }))
    }

    fn number(&self) -> Value {
        let options = self.tag.options();
        let class = options.unit.as_deref().and_then(device_class);
        let mut component = match self.tag.range() {
            Some((min, max)) if self.is_writable => {
                let step = self.tag.step().map_or(MIN_STEP, |step| step.max(MIN_STEP));
                let limits =
                    json!({ "min": min, "max": max.max(min + step), "step": step, "mode": "box" });
                with(self.control("number", self.json_value()), limits)
            }
            _ => {
                let mut sensor = self.reading("sensor", self.json_value());
                let state_class = if class == Some("energy") { "total" } else { "measurement" };
                sensor["state_class"] = state_class.into();
                if let Some(step) = self.tag.step() {
                    sensor["suggested_display_precision"] = display_precision(step).into();
                }
                sensor
            }
        };
        for (key, text) in
            [("unit_of_measurement", options.unit.as_deref()), ("device_class", class)]
        {
            if let Some(text) = text {
                component[key] = text.into();
            }
        }
        component
    }

    /// The template expression for the tag's value, parsed as JSON.
    fn json_value(&self) -> &'static str {
        if self.is_plain { "value_json" } else { "value_json.value" }
    }

    /// The template expression for a value that is text. A plain payload has no quotes around it.
    fn text_value(&self) -> &'static str {
        if self.is_plain { "value" } else { "value_json.value" }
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

/// The number of decimals that show a change of one `step`.
fn display_precision(step: f64) -> usize {
    let decimals = step.to_string().split_once('.').map_or(0, |(_, digits)| digits.len());
    decimals.min(MAX_DISPLAY_PRECISION)
}

/// Adds the keys of `more` to `object`.
fn with(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

/// Only unambiguous units get a class, as Home Assistant refuses one that does not match the unit.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{MqttConfig, test_device};

    fn component(tag: &str) -> Value {
        let config = MqttConfig::default();
        let discovery = Discovery::new(&test_device::with_floats(), Topics { config: &config });
        let message = discovery.message("boiler", Topics { config: &config }).unwrap();
        serde_json::from_slice::<Value>(&message.payload).unwrap()["components"][tag].take()
    }

    #[test]
    fn a_writable_float_is_a_number_with_its_range_and_the_smallest_step() {
        let number = component("setpoint");
        assert_eq!(number["platform"], "number");
        assert_eq!(number["command_topic"], "a2gw/boiler/tags/setpoint/set");
        assert_eq!([&number["min"], &number["max"], &number["step"]], [-0.5, 100_000.0, 0.001]);
        assert_eq!(number["unit_of_measurement"], "°C");
    }

    #[test]
    fn a_computed_float_is_a_measurement_with_no_display_precision() {
        let sensor = component("average");
        assert_eq!(sensor["platform"], "sensor");
        assert_eq!(sensor["state_class"], "measurement");
        assert_eq!(sensor["device_class"], "temperature");
        assert_eq!(sensor["value_template"], "{{ value_json.value }}");
        assert_eq!(sensor.get("suggested_display_precision"), None);
        assert_eq!(sensor.get("command_topic"), None);
    }
}
