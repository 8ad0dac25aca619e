//! The caller's end of a write.

use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::time::{Instant, sleep_until};

use super::queue::{Queue, STUCK};
use super::ticket::Ticket;
use crate::{Outcome, WriteResult};

/// A write whose outcome can be awaited. Dropping it withdraws the write, if it is still unsent.
#[derive(Debug)]
#[must_use = "dropping a pending write withdraws it"]
pub struct PendingWrite {
    result: oneshot::Receiver<WriteResult>,
    /// `None` if the write was answered without being queued.
    queued: Option<Queued>,
}

#[derive(Debug)]
struct Queued {
    queue: Arc<Queue>,
    ticket: Arc<Ticket>,
}

impl Queued {
    fn withdraw(&self) {
        self.ticket.note_caller_has_gone();
        self.queue.withdraw(&self.ticket);
    }

    /// The actor may be in a long exchange, or stuck, so the deadlines are enforced on the caller's
    /// side.
    async fn enforce_deadlines(&self, gone: impl Future<Output = ()>) {
        tokio::select! {
            () = sleep_until(self.ticket.send_by()) => self.queue.withdraw(&self.ticket),
            () = gone => self.withdraw(),
        }
        // Each frame that is sent moves this deadline.
        while Instant::now() < self.ticket.answer_by() {
            sleep_until(self.ticket.answer_by()).await;
        }
        self.ticket.abandon(STUCK);
    }
}

impl PendingWrite {
    pub(super) fn queued(
        result: oneshot::Receiver<WriteResult>,
        queue: Arc<Queue>,
        ticket: Arc<Ticket>,
    ) -> Self {
        Self { result, queued: Some(Queued { queue, ticket }) }
    }

    /// A write that has been answered already, such as one that a service could not parse.
    pub fn answered(result: WriteResult) -> Self {
        let (answer, receiver) = oneshot::channel();
        let _ = answer.send(result);
        Self { result: receiver, queued: None }
    }

    /// Completes if the write is an action that has sent a step, and now pauses for longer than
    /// its caller may be able to wait. The action then goes on even if the write is dropped.
    #[doc(hidden)]
    pub fn long_pause(&self) -> impl Future<Output = ()> + use<> {
        let ticket = self.queued.as_ref().map(|queued| Arc::clone(&queued.ticket));
        async move {
            match ticket {
                Some(ticket) => ticket.long_pause.notified().await,
                None => std::future::pending().await,
            }
        }
    }

    /// Waits for the outcome, which comes after the read-back has reached the cache.
    pub async fn result(self) -> WriteResult {
        self.result_or_withdraw(std::future::pending()).await
    }

    /// Like [`result`](Self::result), but when `gone` completes, the write is withdrawn if it is
    /// still unsent.
    pub async fn result_or_withdraw(mut self, gone: impl Future<Output = ()>) -> WriteResult {
        let withdrawing = async {
            if let Some(queued) = &self.queued {
                queued.enforce_deadlines(gone).await;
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
        self.queued.iter().for_each(Queued::withdraw);
    }
}
