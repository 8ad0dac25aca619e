//! Clears stale retained topics and Home Assistant entities: those that are no longer configured.
//!
//! Only what is in the gateway's own record is cleared, as another gateway may use the same prefix.

mod legacy_scan;
mod record;

use std::collections::BTreeSet;
use std::{convert::Infallible, path::Path, time::Duration};

use a2gw_core::Gateway;
use futures_util::future::join_all;
use tokio::time::sleep;

pub(crate) use legacy_scan::LegacyScan;
use record::{Record, Retained, current_topics};

use crate::client::{Outbox, QoS};
use crate::home_assistant::{Announced, Announcer};
use crate::signals::SessionSignals;
use crate::state_file::StateFile;
use crate::topics::Topics;

const FILE_VERSION: u32 = 1;
/// How long the legacy scan waits for the broker's retained messages. If our connection has
/// displaced another gateway with the same client id, that one also has time to reconnect and be
/// detected.
const SCAN_TIME: Duration = Duration::from_secs(3);
const CLEAR_BATCH_SIZE: usize = 100;

pub(crate) struct Cleanup<'a> {
    topics: Topics<'a>,
    gateway: &'a Gateway,
    announcer: &'a Announcer<'a>,
    file: StateFile,
    /// The topics under the prefix that the gateway has left retained.
    retained: BTreeSet<Box<str>>,
    is_saved: bool,
    needs_scan: bool,
}

impl<'a> Cleanup<'a> {
    pub(crate) async fn load(
        topics: Topics<'a>,
        gateway: &'a Gateway,
        announcer: &'a Announcer<'a>,
        data_dir: Option<&Path>,
    ) -> Self {
        let consequence = "MQTT will not clear the topics of tags that are removed during a stop";
        let file = StateFile::new(data_dir, "mqtt.json", consequence);
        let saved = file.load().await.and_then(|text| serde_json::from_str(&text).ok());
        let saved = saved.filter(|saved: &Record<BTreeSet<Box<str>>, Announced>| {
            saved.version == FILE_VERSION
                && saved.host == topics.config.url.host()
                && saved.prefix == topics.config.prefix
        });
        let is_saved = saved.is_some();
        let needs_scan = saved.is_none();
        let (retained, announced) = saved
            .map(|saved| (saved.retained.topics, saved.retained.announced))
            .unwrap_or_default();
        announcer.adopt(announced);
        Self { topics, gateway, announcer, file, retained, is_saved, needs_scan }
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
                self.clear_stale(outbox, generation).await;
                tokio::select! {
                    _ = published.changed() => {}
                    () = signals.orphans_due.notified() => self.announcer.remove_orphans(outbox).await,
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
        if let Some((topics, announced)) = scan.into_findings(self.gateway, self.topics)
            && signals.conflict.problem().is_none()
        {
            self.retained.extend(topics.into_iter().map(Box::from));
            self.announcer.adopt(announced);
            self.is_saved = false;
        }
    }

    /// Records the current topics and entities, and clears the stale ones. `generation` identifies
    /// the configuration that the publisher is publishing.
    async fn clear_stale(&mut self, outbox: &Outbox, generation: Option<u64>) {
        let Self { topics, gateway, .. } = *self;
        let devices = gateway.devices();
        for topic in current_topics(&devices, topics).filter(|_| outbox.limits.retains) {
            self.is_saved &= !self.retained.insert(topic.as_str().into());
        }
        self.save().await;

        // After a reload, clear nothing until the publisher has caught up, as it may still publish
        // the old tags.
        let is_reloaded = || Some(gateway.generation()) != generation;
        if is_reloaded() {
            return;
        }
        // The entities go first, as they would otherwise get the empty messages.
        self.announcer.remove_stale(outbox).await;
        let stale = self.retained_except(current_topics(&devices, topics));
        for batch in stale.chunks(CLEAR_BATCH_SIZE) {
            if is_reloaded() || !outbox.limits.retains {
                break;
            }
            let clearing =
                batch.iter().map(|topic| outbox.deliver(topics.clearing_message(topic.clone())));
            let outcomes = join_all(clearing).await;
            for (topic, outcome) in batch.iter().zip(outcomes) {
                if outcome.is_ok() && self.retained.remove(&**topic) {
                    self.is_saved = false;
                }
            }
        }
        self.save().await;
    }

    fn retained_except(&self, current: impl Iterator<Item = String>) -> Vec<String> {
        let all: Vec<&str> = self.retained.iter().map(|topic| &**topic).collect();
        let mut is_stale = vec![true; all.len()];
        for index in current.filter_map(|topic| all.binary_search(&&*topic).ok()) {
            is_stale[index] = false;
        }
        let stale = all.into_iter().zip(is_stale).filter(|&(_, is_stale)| is_stale);
        stale.map(|(topic, _)| topic.into()).collect()
    }

    async fn save(&mut self) {
        self.is_saved &= !self.announcer.take_has_changed();
        if self.is_saved {
            return;
        }
        let config = self.topics.config;
        // Growing step by step, the text of a large site would leave megabytes of holes behind.
        let mut json = Vec::with_capacity(self.retained.iter().map(|topic| 3 * topic.len()).sum());
        let written = self.announcer.record(|announced| {
            serde_json::to_writer(
                &mut json,
                &Record {
                    version: FILE_VERSION,
                    host: config.url.host().into(),
                    prefix: config.prefix.clone(),
                    retained: Retained { topics: &self.retained, announced },
                },
            )
        });
        let text = written.ok().and_then(|()| String::from_utf8(json).ok());
        self.is_saved = self.file.save(text.unwrap_or_default()).await;
    }
}
