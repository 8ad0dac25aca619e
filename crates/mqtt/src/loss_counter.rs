//! Counts what has not reached the broker, and never will.

use std::collections::HashSet;
use std::{fmt::Display, sync::Arc};

use a2gw_core::internal::Health;
use a2gw_core::{Gateway, Name, Tag};
use parking_lot::Mutex;

use crate::client::{Content, Refusal};

pub(crate) struct LossCounter {
    gateway: Gateway,
    health: Arc<Health>,
    /// The tags whose latest change the broker lacks. A snapshot can still carry it, so it is lost
    /// only when another change follows.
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

    /// The broker has the current value of every tag.
    pub(crate) fn record_all_delivered(&self) {
        self.undelivered.lock().clear();
    }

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

    /// The service has fallen behind by this many changes.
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

/// A service that a reload starts in its place does not know what is owed.
impl Drop for LossCounter {
    fn drop(&mut self) {
        let undelivered = self.undelivered.get_mut().len() as u64;
        self.count(undelivered, NO_HISTORY);
    }
}
