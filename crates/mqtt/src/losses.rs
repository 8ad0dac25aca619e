//! Counts what has not reached the broker, and never will.

use std::collections::HashSet;
use std::{fmt::Display, sync::Arc};

use a2gw_core::internal::Health;
use a2gw_core::{Gateway, Name, Tag};
use parking_lot::Mutex;

use crate::client::{Content, Refusal};

pub(crate) struct Losses {
    gateway: Gateway,
    health: Arc<Health>,
    /// The tags whose latest change the broker lacks. A snapshot can still carry it, so it is lost
    /// only when another change follows.
    owed: Mutex<HashSet<(Name, Name)>>,
}

fn key(tag: &Tag) -> (Name, Name) {
    (tag.device().clone(), tag.name().clone())
}

const NO_HISTORY: &str = "changes did not reach the broker, and no [history] has kept them";

impl Losses {
    pub(crate) fn new(gateway: &Gateway, service: &'static str) -> Self {
        Self { gateway: gateway.clone(), health: gateway.health(service), owed: Mutex::default() }
    }

    pub(crate) fn arrived(&self, content: &Content) {
        let (Content::Snapshot(tags) | Content::Changes(tags)) = content else { return };
        let mut owed = self.owed.lock();
        let were_owed =
            tags.iter().filter(|tag| !owed.is_empty() && owed.remove(&key(tag))).count();
        drop(owed);
        if matches!(content, Content::Changes(_)) {
            self.count(were_owed as u64, NO_HISTORY);
        }
    }

    /// The broker has the current value of every tag.
    pub(crate) fn all_arrived(&self) {
        self.owed.lock().clear();
    }

    pub(crate) fn failed(&self, content: &Content, refusal: &Refusal) {
        match content {
            Content::Changes(tags) => self.unsent(tags.iter().map(|tag| &**tag)),
            Content::Result => self.count(1, format!("the result of a command: {refusal}")),
            Content::State | Content::Discovery | Content::Snapshot(_) | Content::Stored => {}
        }
    }

    /// A change of each of these tags has not reached the broker.
    pub(crate) fn unsent<'t>(&self, tags: impl Iterator<Item = &'t Tag>) {
        if !self.is_backfilled() {
            let mut owed = self.owed.lock();
            let replaced = tags.filter(|tag| !owed.insert(key(tag))).count();
            drop(owed);
            self.count(replaced as u64, NO_HISTORY);
        }
    }

    /// The service has fallen behind by this many changes.
    pub(crate) fn skipped(&self, count: u64) {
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
impl Drop for Losses {
    fn drop(&mut self) {
        let owed = self.owed.get_mut().len() as u64;
        self.count(owed, NO_HISTORY);
    }
}
