use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use tokio::sync::broadcast::{self, error::TryRecvError};

use crate::cache::Position;
use crate::{Gateway, Name, Sample, Status};

/// News of one device.
#[derive(Clone, Debug)]
pub struct Change {
    /// The device.
    pub device: Name,
    /// Its status, if that is news.
    pub status: Option<Status>,
    /// The samples whose value or quality is news.
    pub samples: Vec<Sample>,
    /// When it was announced.
    pub time: Timestamp,
    pub(crate) position: Position,
}

/// What a subscriber is told.
#[derive(Debug)]
pub enum Event {
    /// Everything: first, and again whenever the subscriber has fallen behind, or the tags have changed.
    Snapshot(Vec<Change>),
    /// What has changed since the previous event.
    Change(Arc<Change>),
}

impl Event {
    /// The devices that it is about.
    pub fn changes(&self) -> &[Change] {
        match self {
            Self::Snapshot(devices) => devices,
            Self::Change(change) => std::slice::from_ref(change),
        }
    }

    /// All its samples.
    pub fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.changes().iter().flat_map(|change| &change.samples)
    }
}

/// A view of the cache that follows its changes. A slow subscriber delays no one.
pub struct Subscription {
    gateway: Gateway,
    /// `None` until the first snapshot.
    changes: Option<broadcast::Receiver<Option<Arc<Change>>>>,
    /// How far it has followed each device, so that no older change follows a snapshot.
    positions: HashMap<Name, Position>,
    missed: u64,
}

impl Subscription {
    pub(crate) fn new(gateway: Gateway) -> Self {
        Self { gateway, changes: None, positions: HashMap::new(), missed: 0 }
    }

    /// The next event. It can be cancelled without losing one.
    pub async fn next(&mut self) -> Event {
        while let Some(changes) = &mut self.changes
            && let Ok(Some(change)) = changes.recv().await
        {
            if self.follow(&change) {
                return Event::Change(change);
            }
        }
        self.snapshot()
    }

    /// The events that are there already.
    pub fn take_ready(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            match self.changes.as_mut().map(broadcast::Receiver::try_recv) {
                Some(Ok(Some(change))) => {
                    if self.follow(&change) {
                        events.push(Event::Change(change));
                    }
                }
                Some(Err(TryRecvError::Empty)) => return events,
                Some(Ok(None) | Err(_)) | None => {
                    events.push(self.snapshot());
                    return events;
                }
            }
        }
    }

    /// How many changes of tags it has missed since the last call, by falling behind. Those that
    /// a snapshot has made up for do not count.
    pub fn take_missed(&mut self) -> u64 {
        std::mem::take(&mut self.missed)
    }

    /// Moves on to a change, and returns whether that is news.
    fn follow(&mut self, change: &Change) -> bool {
        let seen = self.positions.entry(change.device.clone()).or_default();
        let is_news = *seen < change.position;
        *seen = change.position.max(*seen);
        is_news
    }

    fn snapshot(&mut self) -> Event {
        self.changes = Some(self.gateway.changes().subscribe());
        let mut all = Vec::new();
        for device in self.gateway.devices() {
            let (snapshot, missed) =
                device.snapshot_after(self.positions.get(device.name()).copied());
            self.missed += missed;
            all.push(snapshot);
        }
        self.positions = all.iter().map(|each| (each.device.clone(), each.position)).collect();
        Event::Snapshot(all)
    }
}
