use std::sync::Arc;

use jiff::Timestamp;

use crate::cache::Position;
use crate::{Name, Sample, Status};

/// An update about one device.
#[derive(Clone, Debug)]
pub struct Change {
    /// The device's name.
    pub device: Name,
    /// The device's status, if it has changed. A snapshot always has it.
    pub status: Option<Status>,
    /// The samples whose value or quality has changed. A snapshot has them all.
    pub samples: Vec<Sample>,
    /// When the change was announced.
    pub time: Timestamp,
    pub(crate) position: Position,
}

/// What the gateway broadcasts to its subscriptions.
#[derive(Clone, Debug)]
pub(crate) enum Broadcast {
    Change(Arc<Change>),
    /// The devices or their tags have changed, so every subscriber needs a new snapshot.
    Reconfigured,
}
