//! What a gateway has left retained on its broker.

use std::collections::{BTreeMap, BTreeSet};

use a2gw_core::Gateway;
use serde::{Deserialize, Serialize};

use crate::config::Payload;
use crate::discovery::{Discovery, Entities};
use crate::topics::Topics;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Record {
    /// The retained topics under the prefix.
    pub(super) topics: BTreeSet<String>,
    /// The entities that each device's discovery message has announced.
    pub(super) entities: BTreeMap<String, Entities>,
}

impl Record {
    /// What the present configuration publishes.
    pub(super) fn current(gateway: &Gateway, topics: Topics<'_>) -> Self {
        let mut record = Self::default();
        for device in gateway.devices() {
            record.add_device(device.name(), topics);
            for tag in device.tags() {
                let state = topics.state_of(tag);
                let is_plain = topics.config.payload == Payload::Plain;
                record.topics.extend(is_plain.then(|| format!("{state}/quality")));
                record.topics.insert(state);
            }
            if topics.config.home_assistant {
                let entities = Discovery::new(&device, topics).entities();
                record.entities.insert(device.name().to_string(), entities);
            }
        }
        record
    }

    pub(super) fn add_device(&mut self, device: &str, topics: Topics<'_>) {
        self.topics.extend([topics.device_status(device), topics.alarms(device)]);
    }

    /// Adds the topics and entities of `other`, and returns whether any was new. An entity that is
    /// already recorded keeps its platform.
    pub(super) fn merge(&mut self, other: &Self) -> bool {
        let size = self.size();
        self.topics.extend(other.topics.iter().cloned());
        for (device, entities) in &other.entities {
            let known = self.entities.entry(device.clone()).or_default();
            for (key, platform) in entities {
                known.entry(key.clone()).or_insert_with(|| platform.clone());
            }
        }
        self.size() > size
    }

    fn size(&self) -> usize {
        self.topics.len() + self.entities.values().map(|each| 1 + each.len()).sum::<usize>()
    }
}
