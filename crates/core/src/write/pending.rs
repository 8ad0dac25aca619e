//! The caller's end of a write.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use super::Queue;
use crate::{Outcome, WriteResult};

/// A write that has its place in the queue. Dropping it withdraws the write, if it is still unsent.
#[derive(Debug)]
#[must_use = "dropping a pending write withdraws it"]
pub struct PendingWrite {
    result: oneshot::Receiver<WriteResult>,
    place: Option<Place>,
}

#[derive(Debug)]
pub(super) struct Place {
    pub(super) queue: Arc<Queue>,
    pub(super) id: u64,
    pub(super) deadline: Instant,
    pub(super) caller_has_gone: Arc<AtomicBool>,
}

impl Place {
    fn leave(&self) {
        self.caller_has_gone.store(true, Ordering::Relaxed);
        self.queue.withdraw(self.id);
    }
}

impl PendingWrite {
    pub(super) fn new(result: oneshot::Receiver<WriteResult>, place: Option<Place>) -> Self {
        Self { result, place }
    }

    /// A write that has been answered already, such as one that a service could not parse.
    pub fn answered(result: WriteResult) -> Self {
        let (answer, receiver) = oneshot::channel();
        let _ = answer.send(result);
        Self::new(receiver, None)
    }

    /// Waits for the outcome, which comes after the read-back has reached the cache.
    pub async fn result(self) -> WriteResult {
        self.result_or_withdraw(std::future::pending()).await
    }

    /// The same, but once `gone` has ended, the write is withdrawn if it is still unsent.
    pub async fn result_or_withdraw(mut self, gone: impl Future<Output = ()>) -> WriteResult {
        let withdrawing = async {
            if let Some(place) = &self.place {
                // The actor may be in a long exchange, so the caller keeps the deadline.
                tokio::select! {
                    () = sleep_until(place.deadline) => place.queue.withdraw(place.id),
                    () = gone => place.leave(),
                }
            }
            std::future::pending().await
        };
        let received = tokio::select! {
            received = &mut self.result => received,
            never = withdrawing => never,
        };
        received.unwrap_or_else(|_| {
            WriteResult::new(Outcome::Unknown, "the port's task ended during the write")
        })
    }
}

impl Drop for PendingWrite {
    fn drop(&mut self) {
        self.place.iter().for_each(Place::leave);
    }
}
