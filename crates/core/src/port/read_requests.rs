//! Requests to poll some tags ahead of their periods. A caller adds them, and the actor takes them.

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

#[derive(Debug, Default)]
pub(crate) struct ReadRequests {
    waiting: Mutex<Vec<ReadRequest>>,
    arrival: Notify,
}

#[derive(Debug)]
pub(super) struct ReadRequest {
    pub(super) station_number: u8,
    /// Indexes into the device's tags.
    pub(super) tags: Vec<usize>,
    pub(super) taken: oneshot::Sender<Instant>,
}

impl ReadRequests {
    /// The receiver gets the moment at which the actor takes the request. No read is in flight
    /// then, so every later value is newer than the request.
    pub(crate) fn add(&self, station_number: u8, tags: Vec<usize>) -> oneshot::Receiver<Instant> {
        let mut waiting = self.waiting.lock();
        // Even with a stuck actor, the list is no longer than the number of waiting callers.
        waiting.retain(|request| !request.taken.is_closed());
        let (taken, receiver) = oneshot::channel();
        waiting.push(ReadRequest { station_number, tags, taken });
        self.arrival.notify_one();
        receiver
    }

    /// Waits until there may be a new request. Cancel-safe.
    pub(super) async fn arrival(&self) {
        self.arrival.notified().await;
    }

    pub(super) fn take(&self) -> Vec<ReadRequest> {
        std::mem::take(&mut self.waiting.lock())
    }
}
