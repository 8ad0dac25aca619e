//! A device's discovery message.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use a2gw_core::{Device, Name};
use compact_str::CompactString;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};

use super::equipment_entities::{EquipmentEntity, prominence_of_parts};
use super::tag_entities::{Prominence, TagEntities};
use super::{availability, device_entities};
use crate::client::{Content, Message};
use crate::topics::Topics;

const MAX_MESSAGE_SIZE: usize = 4 * 1024 * 1024;

/// A device's entities: the key of each, and its platform, such as `sensor`. These short texts
/// are kept for every tag, and a `String` would more than double their memory.
pub(crate) type Entities = BTreeMap<CompactString, CompactString>;

#[derive(Serialize)]
pub(super) struct Discovery<'a> {
    #[serde(skip)]
    name: &'a str,
    #[serde(skip)]
    topics: Topics<'a>,
    device: Value,
    origin: Value,
    components: IndexMap<CompactString, Component>,
}

/// One entity's configuration. Its JSON is kept as text, which takes a tenth of a `Value`'s memory.
#[derive(Serialize)]
#[serde(transparent)]
struct Component {
    #[serde(skip)]
    platform: CompactString,
    json: Option<Box<RawValue>>,
}

impl<'a> Discovery<'a> {
    /// A sensor becomes unavailable after `expiry` with no message. `out_of_range` has the tags whose
    /// value is beyond their `min` or `max`.
    pub(super) fn new(
        device: &'a Device,
        topics: Topics<'a>,
        expiry: Duration,
        out_of_range: &BTreeSet<Name>,
    ) -> Self {
        let prominence = prominence_of_parts(device);
        let of_tags = device.tags().iter().flat_map(|tag| {
            let prominence = prominence.get(tag.name()).copied().unwrap_or(Prominence::Primary);
            let is_out_of_range = out_of_range.contains(tag.name());
            TagEntities { tag, topics, prominence, is_out_of_range }.build()
        });
        let of_equipment = (device.equipment().iter())
            .filter_map(|equipment| EquipmentEntity { device, equipment, topics }.build());

        let mut discovery = Self::empty(device.name(), topics);
        discovery.device["model"] = device.model().unwrap_or("α2").into();
        if let Some(maker) = device.maker() {
            discovery.device["manufacturer"] = maker.into();
        }
        // The first of two entities with one name gets the plainer entity id.
        for entity in of_equipment.chain(of_tags).chain(device_entities::of_device(device, topics))
        {
            let expiry = entity.is_sensor().then_some(expiry.as_secs());
            let sources = availability::sources(device.name(), entity.condition.as_deref(), topics);
            let entity = entity.with("expire_after", expiry).with("availability", sources);
            discovery.add(entity.key.into(), entity.json);
        }
        discovery
    }

    /// A message with no entities. Home Assistant keeps those that a message leaves out.
    pub(super) fn empty(name: &'a str, topics: Topics<'a>) -> Self {
        Self {
            name,
            topics,
            device: json!({ "identifiers": [device_id(name, topics)], "name": name }),
            origin: json!({ "name": "a2gw", "sw_version": env!("CARGO_PKG_VERSION") }),
            components: IndexMap::new(),
        }
    }

    fn add(&mut self, key: CompactString, mut json: Value) {
        json["unique_id"] = format!("{}/{key}", device_id(self.name, self.topics)).into();
        self.insert(key, &json);
    }

    fn insert(&mut self, key: CompactString, json: &Value) {
        let platform = json["platform"].as_str().unwrap_or_default().into();
        self.components.insert(key, Component { platform, json: to_raw_value(json).ok() });
    }

    pub(super) fn entities(&self) -> Entities {
        self.components.iter().map(|(key, it)| (key.clone(), it.platform.clone())).collect()
    }

    pub(super) fn has(&self, key: &str, platform: &str) -> bool {
        self.components.get(key).is_some_and(|component| component.platform == platform)
    }

    /// Those of the `known` entities that are gone, or have changed their platform.
    pub(super) fn stale_among(&self, known: &Entities) -> Entities {
        let stale = known.iter().filter(|(key, platform)| !self.has(key, platform));
        stale.map(|(key, platform)| (key.clone(), platform.clone())).collect()
    }

    /// Makes the message remove those of the `known` entities that are stale, and add no new one. Home
    /// Assistant removes an entity when it is listed with nothing but its platform.
    pub(super) fn limited_to(mut self, known: &Entities) -> Self {
        self.components.retain(|key, _| known.contains_key(key));
        for (key, platform) in self.stale_among(known) {
            self.insert(key, &json!({ "platform": platform }));
        }
        self
    }

    /// Adds the least that makes Home Assistant load these entities, which it has to do before it can
    /// remove them. They are never available.
    pub(super) fn with_placeholders(mut self, entities: &Entities) -> Self {
        let unused = format!("{}/removed", self.topics.availability(self.name));
        for (key, platform) in entities {
            // Home Assistant drops the keys that a platform does not have.
            let mut json = json!({
                "platform": platform,
                "state_topic": unused,
                "command_topic": unused,
                "availability_topic": unused,
                "event_types": ["none"],
                "enabled_by_default": false,
            });
            if platform == "select" {
                json["options"] = json!(["none"]);
            }
            self.add(key.clone(), json);
        }
        self
    }

    /// The message, which is not retained. `None` if it would be too large.
    pub(super) fn message(&self) -> Option<Message> {
        let payload =
            serde_json::to_vec(self).ok().filter(|json| json.len() <= MAX_MESSAGE_SIZE)?;
        let (topic, qos) = (self.topics.discovery(self.name), self.topics.config.qos());
        Some(Message::new(topic, payload, qos, Content::Discovery))
    }
}

fn device_id(name: &str, topics: Topics<'_>) -> String {
    format!("{}/{name}", topics.config.prefix)
}

/// The entities that a discovery message announces.
pub(crate) fn entities_in(message: &[u8]) -> Option<Entities> {
    #[derive(Deserialize)]
    struct Announced {
        components: BTreeMap<CompactString, Entry>,
    }
    #[derive(Deserialize)]
    struct Entry {
        platform: CompactString,
    }

    let Announced { components } = serde_json::from_slice(message).ok()?;
    Some(components.into_iter().map(|(key, entry)| (key, entry.platform)).collect())
}
