//! Clears stale retained topics and Home Assistant entities: those that are no longer configured.
//!
//! Only what is in the gateway's own record is cleared, as another gateway may use the same prefix.

mod legacy_scan;
mod record;

use std::{convert::Infallible, path::Path, time::Duration};

use a2gw_core::Gateway;
use a2gw_core::internal::GATEWAY_DEVICE;
use futures_util::future::join_all;
use serde::{Deserialize, Serialize};
use tokio::time::sleep;

pub(crate) use legacy_scan::LegacyScan;
use record::Record;

use crate::client::{Content, Message, Outbox, QoS};
use crate::discovery::Discovery;
use crate::signals::SessionSignals;
use crate::state_file::StateFile;
use crate::topics::Topics;

const FILE_VERSION: u32 = 1;
/// How long the legacy scan waits for the broker's retained messages. If our connection has
/// displaced another gateway with the same client id, that one also has time to reconnect and be
/// detected.
const SCAN_TIME: Duration = Duration::from_secs(3);
const CLEAR_BATCH_SIZE: usize = 100;

/// The content of `mqtt.json`.
#[derive(Serialize, Deserialize)]
struct SavedRecord<R> {
    version: u32,
    host: String,
    prefix: String,
    retained: R,
}

pub(crate) struct Cleanup<'a> {
    topics: Topics<'a>,
    gateway: &'a Gateway,
    file: StateFile,
    record: Record,
    is_saved: bool,
    needs_scan: bool,
}

impl<'a> Cleanup<'a> {
    pub(crate) async fn load(
        topics: Topics<'a>,
        gateway: &'a Gateway,
        data_dir: Option<&Path>,
    ) -> Self {
        let consequence = "MQTT will not clear the topics of tags that are removed during a stop";
        let file = StateFile::new(data_dir, "mqtt.json", consequence);
        let saved = file.load().await.and_then(|text| serde_json::from_str(&text).ok());
        let saved = saved.filter(|saved: &SavedRecord<Record>| {
            saved.version == FILE_VERSION
                && saved.host == topics.config.url.host()
                && saved.prefix == topics.config.prefix
        });
        let is_saved = saved.is_some();
        let needs_scan = saved.is_none();
        let record = saved.map(|saved| saved.retained).unwrap_or_default();
        Self { topics, gateway, file, record, is_saved, needs_scan }
    }

    /// Starts the cleanup on a new connection, and returns a future to run for as long as the
    /// connection lasts. Call this before anything is published, so that the scan finds the old
    /// retained messages.
    pub(crate) fn begin<'c>(
        &'c mut self,
        outbox: &'c Outbox,
        signals: &'c SessionSignals,
    ) -> impl Future<Output = Infallible> + use<'a, 'c> {
        // Only the first connection can scan, as the gateway then overwrites the retained status.
        let is_scanning = std::mem::take(&mut self.needs_scan) && outbox.limits.retains;
        let filters = if is_scanning { self.topics.retained_filters() } else { Vec::new() };
        for filter in &filters {
            drop(outbox.try_subscribe(filter.clone(), QoS::AtMostOnce));
        }
        let subscribed = outbox.settle();
        let scanning = async move {
            subscribed.await;
            sleep(SCAN_TIME).await;
            filters.into_iter().for_each(|filter| outbox.unsubscribe(filter));
        };
        async move {
            let mut scanning = std::pin::pin!(scanning);
            let mut is_scanning = is_scanning;
            let mut published = signals.generation.subscribe();
            loop {
                let generation = *published.borrow_and_update();
                if outbox.limits.retains {
                    self.clear_stale(outbox, generation).await;
                }
                tokio::select! {
                    _ = published.changed() => {}
                    () = &mut scanning, if is_scanning => {
                        is_scanning = false;
                        self.adopt_scanned_topics(signals);
                    }
                }
            }
        }
    }

    fn adopt_scanned_topics(&mut self, signals: &SessionSignals) {
        let scan = std::mem::take(&mut *signals.legacy_scan.lock());
        if let Some(mut found) = scan.into_record(self.gateway, self.topics)
            && signals.conflict.problem().is_none()
        {
            found.merge(&self.record);
            self.record = found;
            self.is_saved = false;
        }
    }

    /// Records the current topics and entities, and clears the stale ones. `generation` identifies
    /// the configuration that the publisher is publishing.
    async fn clear_stale(&mut self, outbox: &Outbox, generation: Option<u64>) {
        let Self { topics, gateway, .. } = *self;
        let mut current = Record::current(gateway, topics);
        current.topics.insert(topics.alarms(GATEWAY_DEVICE));
        if self.record.merge(&current) {
            self.is_saved = false;
        }
        self.save().await;

        // After a reload, clear nothing until the publisher has caught up, as it may still publish
        // the old tags.
        let is_reloaded = || Some(gateway.generation()) != generation;
        let stale: Vec<_> = self.record.topics.difference(&current.topics).cloned().collect();
        for batch in stale.chunks(CLEAR_BATCH_SIZE) {
            if is_reloaded() {
                return;
            }
            let clearing =
                batch.iter().map(|topic| outbox.deliver(self.clearing_message(topic.clone())));
            let outcomes = join_all(clearing).await;
            for (topic, outcome) in batch.iter().zip(outcomes) {
                if outcome.is_ok() && self.record.topics.remove(topic) {
                    self.is_saved = false;
                }
            }
        }
        let devices: Vec<_> = self.record.entities.keys().cloned().collect();
        for device in devices.iter().filter(|_| topics.config.home_assistant) {
            let new = current.entities.remove(device);
            if is_reloaded() {
                return;
            } else if self.record.entities.get(device) != new.as_ref()
                && self.remove_entities(device, outbox).await.is_some()
            {
                self.record.entities.remove(device);
                self.record.entities.extend(new.map(|new| (device.clone(), new)));
                self.is_saved = false;
            }
        }
        self.save().await;
    }

    /// Removes a device's stale entities, or the whole device if it is gone. Returns `Some` once the
    /// broker has accepted the removal.
    async fn remove_entities(&self, name: &str, outbox: &Outbox) -> Option<()> {
        let Some(device) = self.gateway.find_device(name) else {
            return outbox.deliver(self.clearing_message(self.topics.discovery(name))).await.ok();
        };
        let discovery = || Discovery::new(&device, self.topics);
        let removal =
            discovery().removing(self.record.entities.get(name)?).message(name, self.topics)?;
        let announcement = discovery().message(name, self.topics)?;
        let removed =
            outbox.deliver(Message { qos: self.topics.config.acknowledged_qos(), ..removal });
        outbox.publish(announcement);
        removed.await.ok()
    }

    /// An empty retained message makes the broker drop the one that it holds.
    fn clearing_message(&self, topic: String) -> Message {
        Message::new(topic, "", self.topics.config.acknowledged_qos(), Content::State).retained()
    }

    async fn save(&mut self) {
        if self.is_saved {
            return;
        }
        let config = self.topics.config;
        let saved = SavedRecord {
            version: FILE_VERSION,
            host: config.url.host().into(),
            prefix: config.prefix.clone(),
            retained: &self.record,
        };
        self.is_saved = self.file.save(serde_json::to_string(&saved).unwrap_or_default()).await;
    }
}
