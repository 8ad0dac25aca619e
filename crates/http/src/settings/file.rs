//! The file of a device's settings: what a GET gives, and a PUT takes.

use a2gw_core::{Device, Input, Kind, Meaning, Quality, Sample, Tag};
use indexmap::IndexMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::writes::Members;

/// A device's settings. Only `settings` is required; the other members guard against a wrong write.
#[derive(Default, Deserialize, Serialize, ToSchema)]
// A misspelt member would switch off its guard.
#[serde(deny_unknown_fields, expecting = "an object")]
pub(crate) struct SettingsFile {
    /// The device that the values come from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) device: Option<String>,
    /// That device's port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) port: Option<String>,
    /// That device's station number.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    pub(super) station: Option<u8>,
    /// When the values were saved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time: Option<String>,
    /// The values, by tag name.
    #[schema(value_type = Object)]
    pub(super) settings: Members,
    /// The settings that could not be saved, each with the reason.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub(super) omitted: IndexMap<String, String>,
    /// The values that the controller has to hold, or else nothing is restored.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    #[schema(value_type = Object)]
    pub(super) expected: IndexMap<String, Value>,
    /// What each value meant when it was saved.
    #[serde(default)]
    pub(super) definitions: IndexMap<String, SettingDefinition>,
}

/// The keys of a tag that decide where its value goes, and what it means.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "a tag's definition, as it was saved")]
pub(super) struct SettingDefinition {
    address: String,
    scale: f64,
    offset: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    states: Option<IndexMap<String, String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bits: Option<IndexMap<String, String>>,
}

impl SettingsFile {
    /// A file of this device, with no settings yet.
    pub(super) fn of(device: &Device) -> Self {
        Self {
            device: Some(device.name().to_string()),
            port: Some(device.port().name().to_string()),
            station: Some(device.station()),
            ..Self::default()
        }
    }

    /// A file in which each sample is either a setting or omitted.
    pub(super) fn saved(device: &Device, samples: &[Sample], time: Timestamp) -> Self {
        let mut file = Self { time: Some(format!("{time:.3}")), ..Self::of(device) };
        for sample in samples {
            match restorable_value(sample) {
                Ok(value) => file.add(&sample.tag, value),
                Err(why) => drop(file.omitted.insert(sample.tag.name().to_string(), why)),
            }
        }
        // These are no settings, but a user would miss them: an F2's constants are set values too.
        let words = device.tags().iter().filter(|tag| tag.kind() == Kind::Word);
        for tag in words.filter(|tag| !tag.is_readable() && tag.options().setting) {
            file.omitted.insert(tag.name().to_string(), "it can be written, but not read".into());
        }
        file
    }

    pub(super) fn add(&mut self, tag: &Tag, value: Value) {
        self.settings.0.push((tag.name().to_string(), value));
        self.definitions.insert(tag.name().to_string(), SettingDefinition::of(tag));
    }
}

/// The sample's value if it is good, and else why it is not.
pub(super) fn good_value(sample: &Sample) -> Result<Value, String> {
    match (sample.quality, sample.detail.as_deref()) {
        (Quality::Good, _) => Ok(sample.value()),
        (quality, why) => Err(format!("it is {}: {}", <&str>::from(quality), why.unwrap_or("?"))),
    }
}

/// One value that a write refuses would make the whole file invalid, on the day that it is needed.
fn restorable_value(sample: &Sample) -> Result<Value, String> {
    let (tag, value) = (&sample.tag, good_value(sample)?);
    match tag.options().raw(tag.kind(), &Input::Value(value.clone())) {
        Ok(_) => Ok(value),
        Err(_) if value.is_null() => Err("the controller holds no valid time switch there".into()),
        Err(why) => Err(format!("the controller holds {value}, which a write refuses: {why}")),
    }
}

impl SettingDefinition {
    fn of(tag: &Tag) -> Self {
        let options = tag.options();
        let (scale, offset) = options.scaling.parts();
        let (states, bits) = match &options.meaning {
            Some(Meaning::States(names)) => (Some(names), None),
            Some(Meaning::Bits(names)) => (None, Some(names)),
            _ => (None, None),
        };
        let [states, bits] = [states, bits].map(|names| {
            Some(names?.iter().map(|(number, name)| (number.to_string(), name.clone())).collect())
        });
        let (address, unit) = (tag.address().to_owned(), options.unit.clone());
        Self { address, scale, offset, unit, states, bits }
    }

    /// Describes each key in which the tag now differs from this definition.
    pub(super) fn changes(&self, tag: &Tag) -> Vec<String> {
        let (then, now) = (json!(self), json!(Self::of(tag)));
        let show = |value: &Value| if value.is_null() { "none".into() } else { value.to_string() };
        let keys = ["address", "scale", "offset", "unit", "states", "bits"].into_iter();
        keys.filter(|&key| then[key] != now[key])
            .map(|key| format!("`{key}` was {:.200} and is {}", show(&then[key]), show(&now[key])))
            .collect()
    }
}
