//! A device's discovery message.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use a2gw_core::{Device, Name};
use compact_str::CompactString;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::{Value, json};

use super::entity::Entity;
use super::equipment_entities::{EquipmentEntity, prominence_of_parts};
use super::tag_entities::{Prominence, TagEntities};
use super::{availability, device_entities};
use crate::client::{Content, Message};
use crate::topics::Topics;

const MAX_MESSAGE_SIZE: usize = 4 * 1024 * 1024;
/// The bytes of an entity's JSON, with some to spare.
const USUAL_ENTITY_SIZE: usize = 768;

/// A device's entities: the key of each, and its platform, such as `sensor`. These short texts
/// are kept for every tag, and a `String` would more than double their memory.
pub(crate) type Entities = BTreeMap<CompactString, CompactString>;

/// An entity's JSON is large, so it is made only while the message is written.
pub(super) struct Discovery<'a> {
    name: &'a str,
    topics: Topics<'a>,
    source: Option<EntitySource<'a>>,
    /// Those of the source's entities that the message lists.
    listed: Entities,
    /// Removals and placeholders, which follow them.
    extras: Vec<(CompactString, Value)>,
}

/// What a device's entities are made from.
struct EntitySource<'a> {
    device: &'a Device,
    expiry: Duration,
    out_of_range: BTreeSet<Name>,
}

impl EntitySource<'_> {
    /// The first of two entities with one name gets the plainer entity id, so the order matters.
    fn entities(&self, topics: Topics<'_>) -> impl Iterator<Item = Entity> {
        let device = self.device;
        let prominence = prominence_of_parts(device);
        let of_tags = device.tags().iter().flat_map(move |tag| {
            let prominence = prominence.get(tag.name()).copied().unwrap_or(Prominence::Primary);
            let is_out_of_range = self.out_of_range.contains(tag.name());
            TagEntities { tag, topics, prominence, is_out_of_range }.build()
        });
        let of_equipment = (device.equipment().iter())
            .filter_map(move |equipment| EquipmentEntity { device, equipment, topics }.build());
        of_equipment.chain(of_tags).chain(device_entities::of_device(device, topics))
    }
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
        let source = EntitySource { device, expiry, out_of_range: out_of_range.clone() };
        let listed =
            source.entities(topics).map(|it| (it.key.into(), it.platform.into())).collect();
        Self { source: Some(source), listed, ..Self::empty(device.name(), topics) }
    }

    /// A message with no entities. Home Assistant keeps those that a message leaves out.
    pub(super) fn empty(name: &'a str, topics: Topics<'a>) -> Self {
        Self { name, topics, source: None, listed: Entities::new(), extras: Vec::new() }
    }

    pub(super) fn entities(&self) -> &Entities {
        &self.listed
    }

    pub(super) fn has(&self, key: &str, platform: &str) -> bool {
        self.listed.get(key).is_some_and(|listed| listed == platform)
    }

    /// Those of the `known` entities that are gone, or have changed their platform.
    pub(super) fn stale_among(&self, known: &Entities) -> Entities {
        let stale = known.iter().filter(|(key, platform)| !self.has(key, platform));
        stale.map(|(key, platform)| (key.clone(), platform.clone())).collect()
    }

    /// Makes the message remove those of the `known` entities that are stale, and add no new one. Home
    /// Assistant removes an entity when it is listed with nothing but its platform.
    pub(super) fn limited_to(mut self, known: &Entities) -> Self {
        self.listed.retain(|key, platform| known.get(key) == Some(platform));
        for (key, platform) in self.stale_among(known) {
            self.extras.push((key, json!({ "platform": platform })));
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
            json["unique_id"] = self.unique_id(key).into();
            self.extras.push((key.clone(), json));
        }
        self
    }

    /// The message, which is not retained. `None` if it would be too large.
    pub(super) fn message(&self) -> Option<Message> {
        #[derive(Serialize)]
        struct Payload<'a> {
            device: Value,
            origin: Value,
            #[serde(serialize_with = "Discovery::write_components")]
            components: &'a Discovery<'a>,
        }

        let origin = json!({ "name": "a2gw", "sw_version": env!("CARGO_PKG_VERSION") });
        let json = Payload { device: self.device_json(), origin, components: self };
        // Growing step by step, the text would leave holes behind that the allocator keeps.
        let mut payload = Vec::with_capacity(self.listed.len() * USUAL_ENTITY_SIZE);
        serde_json::to_writer(&mut payload, &json).ok()?;
        if payload.len() > MAX_MESSAGE_SIZE {
            return None;
        }
        let (topic, qos) = (self.topics.discovery(self.name), self.topics.config.qos());
        Some(Message::new(topic, payload, qos, Content::Discovery))
    }

    fn device_json(&self) -> Value {
        let mut json = json!({ "identifiers": [self.device_id()], "name": self.name });
        if let Some(EntitySource { device, .. }) = self.source {
            json["model"] = device.model().unwrap_or("α2").into();
            if let Some(maker) = device.maker() {
                json["manufacturer"] = maker.into();
            }
        }
        json
    }

    fn write_components<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let listed = self.source.iter().flat_map(|source| {
            let entities = source.entities(self.topics);
            let listed = entities.filter(|entity| self.listed.contains_key(&*entity.key));
            listed.map(|entity| self.component(entity, source.expiry))
        });
        serializer.collect_map(listed.chain(self.extras.iter().cloned()))
    }

    fn component(&self, entity: Entity, expiry: Duration) -> (CompactString, Value) {
        let expiry = entity.is_sensor().then_some(expiry.as_secs());
        let sources = availability::sources(self.name, entity.condition.as_deref(), self.topics);
        let unique_id = self.unique_id(&entity.key);
        let entity = (entity.with("expire_after", expiry))
            .with("availability", sources)
            .with("unique_id", unique_id);
        (entity.key.into(), entity.json)
    }

    fn device_id(&self) -> String {
        format!("{}/{}", self.topics.config.prefix, self.name)
    }

    fn unique_id(&self, key: &str) -> String {
        format!("{}/{key}", self.device_id())
    }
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
