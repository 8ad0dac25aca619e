use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::mpsc;

use crate::Device;
use crate::reading::{Follower, Readings};

/// How many frames may wait in a feed. That is a few seconds' worth for 64 busy lines.
const CAPACITY: usize = 1024;

/// Every read of some tags, in order. A total needs each of them, and a formula needs their times.
#[derive(Debug)]
pub struct ReadingFeed {
    sender: mpsc::Sender<Readings>,
    receiver: mpsc::Receiver<Readings>,
    missed: Arc<AtomicU64>,
}

impl Default for ReadingFeed {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        Self { sender, receiver, missed: Arc::default() }
    }
}

impl ReadingFeed {
    /// Follows these tags of a device from now on, and returns their present state. A device has
    /// only one feed, so an earlier one gets nothing more from it.
    pub fn follow(&self, device: &Device, number: usize, tags: &[usize]) -> Readings {
        let mut is_followed = vec![false; device.tags().len()];
        tags.iter().for_each(|&tag| is_followed[tag] = true);
        let (sender, missed) = (self.sender.clone(), Arc::clone(&self.missed));
        let mut present = Vec::new();
        device.update(|cache| {
            cache.set_follower(Follower { device: number, is_followed, sender, missed });
            present.extend(tags.iter().map(|&tag| (tag, cache.reading(tag))));
        });
        Readings { device: number, tags: present }
    }

    /// Waits for the next readings. Cancel-safe.
    pub async fn next(&mut self) -> Readings {
        match self.receiver.recv().await {
            Some(readings) => readings,
            // The feed holds a sender, so the channel never closes.
            None => std::future::pending().await,
        }
    }

    /// The next readings, if they are waiting.
    pub fn next_ready(&mut self) -> Option<Readings> {
        self.receiver.try_recv().ok()
    }

    /// How many readings have not fitted the feed since the last call.
    pub fn take_missed(&self) -> u64 {
        self.missed.swap(0, Ordering::Relaxed)
    }
}
