//! Finds what release 0.1.0 has left retained. It kept no record, so the broker is asked once.

use a2gw_core::Gateway;

use super::record::Record;
use crate::client::Received;
use crate::discovery;
use crate::topics::{TopicKind, Topics};

const MAX_TOPICS: usize = 200_000;

#[derive(Default)]
pub(crate) struct LegacyScan {
    found: Record,
    /// Whether the last gateway with this prefix was of that release, and has stopped.
    is_legacy_and_offline: bool,
}

impl LegacyScan {
    /// Looks at a retained message.
    pub(crate) fn handle_retained(
        &mut self,
        message: &Received,
        kind: &TopicKind<'_>,
        topics: Topics<'_>,
    ) {
        let payload = &*message.payload;
        match *kind {
            TopicKind::Status => {
                self.is_legacy_and_offline = payload == b"offline" && !message.has_marker
            }
            _ if self.found.topics.len().max(self.found.entities.len()) >= MAX_TOPICS => {}
            // These are of a device `tags` of a gateway whose prefix is one level below ours.
            TopicKind::State { tag: "status", .. } if matches!(payload, b"online" | b"offline") => {
            }
            TopicKind::State { tag: "alarms", .. }
                if payload == b"[]" || payload.starts_with(b"[{") => {}
            TopicKind::State { device, .. } | TopicKind::Quality { device, .. } => {
                self.found.add_device(device, topics);
                self.found.topics.insert(message.topic.clone());
            }
            TopicKind::Discovery { device } => {
                self.found
                    .entities
                    .extend(discovery::entities_in(payload).map(|e| (device.into(), e)));
            }
            _ => {}
        }
    }

    /// What was found, if it can be taken for this gateway's own. It has to have one of its devices.
    pub(super) fn into_record(self, gateway: &Gateway, topics: Topics<'_>) -> Option<Record> {
        let was_found = |device: &str| self.found.topics.contains(&topics.device_status(device));
        let is_ours = gateway.devices().iter().any(|device| was_found(device.name()));
        (self.is_legacy_and_offline && is_ours).then_some(self.found)
    }
}
