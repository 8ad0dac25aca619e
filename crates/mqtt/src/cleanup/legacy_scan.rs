//! Finds the topics that release 0.1.0 has left retained. That release kept no record of them, so a
//! gateway without a record subscribes once to see what the broker holds.

use a2gw_core::Gateway;

use super::record::Record;
use crate::client::Received;
use crate::discovery;
use crate::topics::{TopicKind, Topics};

const MAX_TOPICS: usize = 200_000;

#[derive(Default)]
pub(crate) struct LegacyScan {
    found: Record,
    /// Whether the retained status is an `offline` from release 0.1.0.
    is_legacy_and_offline: bool,
}

impl LegacyScan {
    pub(crate) fn handle_retained(
        &mut self,
        message: &Received,
        kind: &TopicKind<'_>,
        topics: Topics<'_>,
    ) {
        let payload = &*message.payload;
        match *kind {
            TopicKind::Status => {
                self.is_legacy_and_offline = payload == b"offline" && !message.has_marker;
            }
            _ if self.found.topics.len().max(self.found.entities.len()) >= MAX_TOPICS => {}
            // These two only look like tags. They are the status and the alarms of a device named
            // `tags`, on a gateway whose prefix is one level below this one's.
            TopicKind::State { tag: "status", .. } if matches!(payload, b"online" | b"offline") => {
            }
            TopicKind::State { tag: "alarms", .. }
                if payload == b"[]" || payload.starts_with(b"[{") => {}
            TopicKind::State { device, .. } | TopicKind::Quality { device, .. } => {
                self.found.add_device(device, topics);
                self.found.topics.insert(message.topic.clone());
            }
            TopicKind::Discovery { device } => {
                if let Some(entities) = discovery::entities_in(payload) {
                    self.found.entities.insert(device.into(), entities);
                }
            }
            _ => {}
        }
    }

    /// The topics that were found, if they are this gateway's own. They count as such if release
    /// 0.1.0 left them, and some belong to a configured device.
    pub(super) fn into_record(self, gateway: &Gateway, topics: Topics<'_>) -> Option<Record> {
        let was_found = |device: &str| self.found.topics.contains(&topics.device_status(device));
        let is_ours = gateway.devices().iter().any(|device| was_found(device.name()));
        (self.is_legacy_and_offline && is_ours).then_some(self.found)
    }
}
