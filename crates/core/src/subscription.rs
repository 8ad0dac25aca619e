use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use tokio::sync::broadcast::{self, error::TryRecvError};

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
    pub(crate) revision: u64,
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
    /// How far the last snapshot reaches for each device, so that no older change follows it.
    revisions: HashMap<Name, u64>,
}

impl Subscription {
    pub(crate) fn new(gateway: Gateway) -> Self {
        Self { gateway, changes: None, revisions: HashMap::new() }
    }

    /// The next event. It can be cancelled without losing one.
    pub async fn next(&mut self) -> Event {
        while let Some(changes) = &mut self.changes
            && let Ok(Some(change)) = changes.recv().await
        {
            if self.is_news(&change) {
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
                Some(Ok(Some(change))) if self.is_news(&change) => {
                    events.push(Event::Change(change));
                }
                Some(Ok(Some(_))) => {}
                Some(Err(TryRecvError::Empty)) => return events,
                Some(Ok(None) | Err(_)) | None => return vec![self.snapshot()],
            }
        }
    }

    fn is_news(&self, change: &Change) -> bool {
        self.revisions.get(&change.device) < Some(&change.revision)
    }

    fn snapshot(&mut self) -> Event {
        self.changes = Some(self.gateway.changes().subscribe());
        let all: Vec<_> = self.gateway.devices().iter().map(|device| device.snapshot()).collect();
        self.revisions = all.iter().map(|each| (each.device.clone(), each.revision)).collect();
        Event::Snapshot(all)
    }
}
