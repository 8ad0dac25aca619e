//! What the event log holds in memory, and how much of it.

use std::collections::{BTreeMap, HashMap, VecDeque};

use a2gw_util::RateLimiter;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{LoggedEvent, WriteEvent};
use crate::alarm::Source;
use crate::{Alarm, AlarmChange, AlarmEvent};

/// How far ids may run ahead of the file. A run that cannot trust its end skips as many.
pub(super) const UNSAVED_IDS: u64 = 10_000;
/// Older alarm events that may wait for the webhook, beside those that there is room for.
const MOST_HELD_BACK: usize = 10_000;

/// Each kind of event has its own room, so that a flood of one never pushes out another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Shelf {
    Sent,
    Refused,
    /// Writes that succeeded with nothing to send, as an HMI's cyclic ones do.
    Needless,
    Alarms,
    Messages,
}

impl Shelf {
    fn room(self) -> usize {
        match self {
            Self::Sent | Self::Alarms => 1000,
            Self::Refused | Self::Needless | Self::Messages => 200,
        }
    }
}

#[derive(Default)]
pub(super) struct State {
    pub(super) last_id: u64,
    /// The highest id that may be given without a look at the time. `None` where no file is kept.
    pub(super) safe_ids: Option<u64>,
    shelves: BTreeMap<Shelf, VecDeque<LoggedEvent>>,
    pub(super) alarms: BTreeMap<String, Alarm>,
    /// What each listed alarm was raised for.
    pub(super) sources: BTreeMap<String, Source>,
    /// The last event that the webhook has taken.
    pub(super) notified: Option<u64>,
    /// The writes that are on their way and have no outcome yet, by a number that counts up.
    pub(super) sending: BTreeMap<u64, WriteEvent>,
    pub(super) last_sending: u64,
    pub(super) tally: Tally,
}

/// What has been counted since the start.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) refused: RateLimiter,
    pub(super) needless: RateLimiter,
    pub(super) skipped: u64,
    pub(super) counts: BTreeMap<(&'static str, &'static str), u64>,
}

impl State {
    pub(super) fn add_sending(&mut self, write: WriteEvent) -> u64 {
        self.last_sending += 1;
        self.sending.insert(self.last_sending, write);
        self.last_sending
    }

    /// Where the file cannot tell the next run which ids are taken, the time does.
    pub(super) fn next_id(&self, now: Timestamp) -> u64 {
        let next = self.last_id + 1;
        match self.safe_ids {
            Some(safe) if next > safe => next.max(id_at(now)),
            _ => next,
        }
    }

    /// Adds the newest event. Returns how many this has pushed out that the webhook has not taken.
    pub(super) fn shelve(&mut self, shelf: Shelf, event: LoggedEvent) -> u64 {
        self.last_id = self.last_id.max(event.id());
        if let LoggedEvent::Alarm(AlarmEvent { alarm, .. }) = &event {
            if alarm.active || !alarm.acknowledged {
                self.alarms.insert(alarm.id.clone(), alarm.clone());
            } else {
                self.alarms.remove(&alarm.id);
            }
        }
        self.shelves.entry(shelf).or_default().push_back(event);
        self.make_room(shelf)
    }

    /// Drops the oldest events. Each alarm's events from its last raising on stay until the
    /// webhook has taken them, so that a chattering contact cannot push out a fire alarm.
    fn make_room(&mut self, shelf: Shelf) -> u64 {
        let unposted_after = self.notified.filter(|_| shelf == Shelf::Alarms).unwrap_or(u64::MAX);
        let events = self.shelves.entry(shelf).or_default();
        let excess = events.len().saturating_sub(shelf.room());
        let mut oldest: Vec<_> = events.drain(..excess).collect();
        oldest.retain(|event| event.id() > unposted_after);
        let unposted = oldest.len();
        if unposted > 0 {
            let raisings = last_raisings(oldest.iter().chain(&*events));
            oldest.retain(|event| {
                let LoggedEvent::Alarm(AlarmEvent { id, alarm, .. }) = event else { return false };
                raisings.get(&alarm.id).is_none_or(|raised| id >= raised)
            });
        }
        let held_back = oldest.len().min(MOST_HELD_BACK);
        oldest.into_iter().rev().take(held_back).for_each(|event| events.push_front(event));
        (unposted - held_back) as u64
    }

    /// Adds the events that a file has and memory has not.
    pub(super) fn absorb(&mut self, stored: Self) {
        self.last_id = self.last_id.max(stored.last_id);
        self.notified = self.notified.or(stored.notified);
        for (shelf, older) in stored.shelves {
            let mut events = Vec::from(self.shelves.remove(&shelf).unwrap_or_default());
            events.extend(older);
            events.sort_by_key(LoggedEvent::id);
            events.dedup_by_key(|event| event.id());
            self.shelves.insert(shelf, events.into());
            self.make_room(shelf);
        }
    }

    /// Oldest first.
    pub(super) fn events(&self, after: u64) -> Vec<(Shelf, &LoggedEvent)> {
        let newer = self.shelves.iter().flat_map(|(&shelf, events)| {
            events.iter().rev().take_while(|event| event.id() > after).map(move |e| (shelf, e))
        });
        let mut newer: Vec<_> = newer.collect();
        newer.sort_by_key(|(_, event)| event.id());
        newer
    }
}

/// An id that no earlier run has given, as events are far rarer than milliseconds.
pub(super) fn id_at(time: Timestamp) -> u64 {
    time.as_millisecond().try_into().unwrap_or(0)
}

/// For each alarm, the id of the event that raised it last.
fn last_raisings<'a>(events: impl Iterator<Item = &'a LoggedEvent>) -> HashMap<String, u64> {
    let mut raisings = HashMap::new();
    for event in events {
        if let LoggedEvent::Alarm(AlarmEvent { id, change: AlarmChange::Raised, alarm, .. }) = event
        {
            raisings.insert(alarm.id.as_str(), *id);
        }
    }
    raisings.into_iter().map(|(alarm, id)| (alarm.to_owned(), id)).collect()
}
