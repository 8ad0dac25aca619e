//! What computations take from the cache, and give back to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;
use tokio::{sync::mpsc, time::Instant};

use crate::{Quality, Raw};

/// The state of a tag. Unlike a [`Change`](crate::Change), it is passed on after every read,
/// whatever the deadband, and even if the value is the same.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    /// The latest value, if there has been one.
    pub raw: Option<Raw>,
    /// How far the value can be trusted.
    pub quality: Quality,
    /// Why the quality is not `good`, if there is more to say.
    pub detail: Option<Arc<str>>,
    /// When the value was read. The values of one frame have the same time.
    pub time: Option<Timestamp>,
    /// `None` if the value is not fresh, or never turns stale.
    pub freshness: Option<Freshness>,
}

/// For how long a value is fresh, by the monotonic clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Freshness {
    /// When the value was read.
    pub since: Instant,
    /// When it turns stale, unless it is read before.
    pub until: Instant,
}

impl Reading {
    /// The state of a tag that has not been read.
    pub const WAITING: Self =
        Self { raw: None, quality: Quality::Waiting, detail: None, time: None, freshness: None };
}

/// The tags of one device that were read, or changed their quality, at one moment.
#[derive(Debug)]
pub struct Readings {
    /// The number by which the follower knows the device.
    pub device: usize,
    /// Each tag's index in [`Device::tags`](crate::Device::tags), and its state.
    pub tags: Vec<(usize, Reading)>,
}

/// A cache's end of a [`ReadingFeed`](crate::internal::ReadingFeed).
#[derive(Debug)]
pub(crate) struct Follower {
    pub(crate) device: usize,
    /// By tag index.
    pub(crate) is_followed: Vec<bool>,
    pub(crate) sender: mpsc::Sender<Readings>,
    pub(crate) missed: Arc<AtomicU64>,
}

impl Follower {
    /// This runs on a port's thread, so it never waits.
    pub(crate) fn send(&self, tags: Vec<(usize, Reading)>) {
        let count = tags.len() as u64;
        if self.sender.try_send(Readings { device: self.device, tags }).is_err() {
            self.missed.fetch_add(count, Ordering::Relaxed);
        }
    }
}
