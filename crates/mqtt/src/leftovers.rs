//! Finds what an earlier configuration has left on the broker, among the gateway's own topics.

use std::collections::{BTreeMap, BTreeSet};

use a2gw_core::Gateway;
use rumqttc::Publish;

use crate::config::Payload;
use crate::discovery::Discovery;
use crate::topics::{Subject, Topics};

/// Whatever is beyond these is found at the next connection.
const MOST_TOPICS: usize = 200_000;

/// What is still to be removed.
#[derive(Default)]
pub(crate) struct Leftovers {
    pub(crate) topics: BTreeSet<String>,
    /// For each device, the discovery message that removes its old entities.
    pub(crate) entities: BTreeMap<String, Discovery>,
}

impl Leftovers {
    /// Looks at a retained message. Returns whether it has to go.
    pub(crate) fn examine(
        &mut self,
        message: &Publish,
        topics: Topics<'_>,
        gateway: &Gateway,
    ) -> bool {
        let has_tag = |device, tag| {
            gateway.find_device(device).is_some_and(|device| device.find_tag(tag).is_some())
        };
        let (device, is_current) = match topics.subject(&message.topic) {
            // The status of a device `tags` of a gateway whose prefix is one level below ours.
            Some(Subject::State { tag: "status", .. })
                if matches!(&*message.payload, b"online" | b"offline") =>
            {
                return false;
            }
            // And its alarms.
            Some(Subject::State { tag: "alarms", .. })
                if &*message.payload == b"[]" || message.payload.starts_with(b"[{") =>
            {
                return false;
            }
            Some(Subject::State { device, tag }) => (device, has_tag(device, tag)),
            Some(Subject::Quality { device, tag }) => {
                (device, has_tag(device, tag) && topics.0.payload == Payload::Plain)
            }
            Some(Subject::Discovery { device: name }) => {
                let Some(device) = gateway.find_device(name) else {
                    return self.add(message.topic.clone());
                };
                let removals = Discovery::new(&device, topics).removing(&message.payload);
                return removals
                    .map(|removals| self.entities.insert(name.to_owned(), removals))
                    .is_some();
            }
            _ => return false,
        };
        // A status alone may be that of another gateway, so it goes only with a tag of its device.
        if gateway.find_device(device).is_none() {
            self.add(topics.device_status(device));
            self.add(topics.alarms(device));
        }
        !is_current && self.add(message.topic.clone())
    }

    fn add(&mut self, topic: String) -> bool {
        self.topics.len() < MOST_TOPICS && self.topics.insert(topic)
    }
}
