//! Counts the data that has not reached the broker and never will.

use std::collections::HashSet;
use std::{fmt::Display, sync::Arc};

use a2gw_core::internal::Health;
use a2gw_core::{Gateway, Name, Tag};
use parking_lot::Mutex;

use crate::client::{Content, Refusal};

pub(crate) struct LossCounter {
    gateway: Gateway,
    health: Arc<Health>,
    /// The device and the name of each tag whose latest change has not reached the broker. A snapshot
    /// can still deliver that value, so it counts as lost only when another change replaces it.
    undelivered: Mutex<HashSet<(Name, Name)>>,
}

fn key(tag: &Tag) -> (Name, Name) {
    (tag.device().clone(), tag.name().clone())
}

const NO_HISTORY: &str = "changes did not reach the broker, and no [history] has kept them";

impl LossCounter {
    pub(crate) fn new(gateway: &Gateway, service: &'static str) -> Self {
        Self {
            gateway: gateway.clone(),
            health: gateway.health(service),
            undelivered: Mutex::default(),
        }
    }

    /// The broker has confirmed a message.
    pub(crate) fn record_delivered(&self, content: &Content) {
        let (Content::Snapshot(tags) | Content::Changes(tags)) = content else { return };
        let mut undelivered = self.undelivered.lock();
        let replaced = tags
            .iter()
            .filter(|tag| !undelivered.is_empty() && undelivered.remove(&key(tag)))
            .count();
        drop(undelivered);
        if matches!(content, Content::Changes(_)) {
            self.count(replaced as u64, NO_HISTORY);
        }
    }

    /// The broker has confirmed the current value of every tag.
    pub(crate) fn record_all_delivered(&self) {
        self.undelivered.lock().clear();
    }

    /// A message has been refused, or the connection ended before it was confirmed.
    pub(crate) fn record_failed(&self, content: &Content, refusal: &Refusal) {
        match content {
            Content::Changes(tags) => self.record_unsent(tags.iter().map(|tag| &**tag)),
            Content::Result => self.count(1, format!("the result of a command: {refusal}")),
            Content::State | Content::Discovery | Content::Snapshot(_) | Content::Stored => {}
        }
    }

    /// A change of each of these tags has not reached the broker.
    pub(crate) fn record_unsent<'t>(&self, tags: impl Iterator<Item = &'t Tag>) {
        if !self.is_backfilled() {
            let mut undelivered = self.undelivered.lock();
            let replaced = tags.filter(|tag| !undelivered.insert(key(tag))).count();
            drop(undelivered);
            self.count(replaced as u64, NO_HISTORY);
        }
    }

    /// The service has fallen behind the cache, and has skipped this many changes.
    pub(crate) fn record_skipped(&self, count: u64) {
        if count > 0 && !self.is_backfilled() {
            let why =
                "changes came faster than the broker took them, and no [history] has kept them";
            self.count(count, why);
        }
    }

    pub(crate) fn count(&self, count: u64, why: impl Display) {
        self.health.lost(count, why);
    }

    fn is_backfilled(&self) -> bool {
        self.gateway.history().is_some_and(|history| history.report().recording)
    }
}

/// Changes that are still undelivered at a stop count as lost. That includes a reload, as the new
/// service knows nothing of them.
impl Drop for LossCounter {
    fn drop(&mut self) {
        let undelivered = self.undelivered.get_mut().len() as u64;
        self.count(undelivered, NO_HISTORY);
    }
}
