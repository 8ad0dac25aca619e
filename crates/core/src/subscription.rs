//! How services follow the cache.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::broadcast::{self, error::TryRecvError};

use crate::cache::Position;
use crate::change::Broadcast;
use crate::{Change, Gateway, Name, Sample};

/// What a subscriber receives.
#[derive(Debug)]
pub enum Event {
    /// The full state of every device. It comes first, and again whenever the subscriber has fallen
    /// behind or the tags have changed.
    Snapshot(Vec<Change>),
    /// What has changed since the previous event.
    Change(Arc<Change>),
}

impl Event {
    /// The event's changes, one for each device that it is about.
    pub fn changes(&self) -> &[Change] {
        match self {
            Self::Snapshot(devices) => devices,
            Self::Change(change) => std::slice::from_ref(change),
        }
    }

    /// The samples of all the event's changes.
    pub fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.changes().iter().flat_map(|change| &change.samples)
    }
}

/// A view of the cache that follows its changes. A slow subscriber delays neither the ports nor
/// other subscribers.
pub struct Subscription {
    gateway: Gateway,
    /// `None` until the first snapshot.
    changes: Option<broadcast::Receiver<Broadcast>>,
    /// The latest position seen of each device, so that no older change is delivered after a
    /// snapshot.
    positions: HashMap<Name, Position>,
    missed: u64,
}

impl Gateway {
    /// Follows the cache from now on. The first event is a snapshot.
    pub fn subscribe(&self) -> Subscription {
        Subscription { gateway: self.clone(), changes: None, positions: HashMap::new(), missed: 0 }
    }
}

impl Subscription {
    /// Waits for the next event. Cancel-safe.
    pub async fn next(&mut self) -> Event {
        while let Some(changes) = &mut self.changes
            && let Ok(Broadcast::Change(change)) = changes.recv().await
        {
            if self.advance_to(&change) {
                return Event::Change(change);
            }
        }
        self.snapshot()
    }

    /// Takes the events that are available without waiting.
    pub fn take_ready(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            match self.changes.as_mut().map(broadcast::Receiver::try_recv) {
                Some(Ok(Broadcast::Change(change))) => {
                    if self.advance_to(&change) {
                        events.push(Event::Change(change));
                    }
                }
                Some(Err(TryRecvError::Empty)) => return events,
                Some(Ok(Broadcast::Reconfigured) | Err(_)) | None => {
                    events.push(self.snapshot());
                    return events;
                }
            }
        }
    }

    /// Drops the first snapshot, without ever holding all of it. Returns false if that has been
    /// taken already.
    #[doc(hidden)]
    pub fn skip_first_snapshot(&mut self) -> bool {
        let is_first = self.changes.is_none();
        if is_first {
            self.start_over(drop);
        }
        is_first
    }

    /// How many samples the subscriber has missed since the last call, by falling behind. A missed
    /// sample that the next snapshot contained does not count.
    #[doc(hidden)]
    pub fn take_missed(&mut self) -> u64 {
        std::mem::take(&mut self.missed)
    }

    /// Notes a change's position, and returns whether the change is newer than all seen before.
    fn advance_to(&mut self, change: &Change) -> bool {
        let seen = self.positions.entry(change.device.clone()).or_default();
        let is_new = *seen < change.position;
        *seen = change.position.max(*seen);
        is_new
    }

    fn snapshot(&mut self) -> Event {
        let mut all = Vec::new();
        self.start_over(|snapshot| all.push(snapshot));
        Event::Snapshot(all)
    }

    /// Goes on from the present state of each device, and passes that to `take`.
    fn start_over(&mut self, mut take: impl FnMut(Change)) {
        self.changes = Some(self.gateway.changes().subscribe());
        let seen = std::mem::take(&mut self.positions);
        for device in self.gateway.devices() {
            let (snapshot, missed) = device.snapshot_after(seen.get(device.name()).copied());
            self.missed += missed;
            self.positions.insert(snapshot.device.clone(), snapshot.position);
            take(snapshot);
        }
    }
}
