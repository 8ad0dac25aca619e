//! A write that a [`Listener`](super::Listener) has taken from its port's queue.

use std::sync::Arc;

use tokio::time::Instant;

use crate::write::Job;
use crate::{Device, Outcome, Raw, WriteResult};

/// A validated write whose caller is waiting for the outcome. If it is dropped unfinished, the
/// outcome is `unknown` after a [`commit`](Self::commit), and `offline` before one.
pub struct WriteRequest<A> {
    /// The addresses to write, which are all in one [lane](crate::Cost::lane), and their values.
    pub values: Vec<(A, Raw)>,
    /// When the caller should have the outcome: the end of the port's `write_timeout`.
    pub deadline: Instant,
    /// `None` once the write has been answered.
    job: Option<Job>,
    device: Arc<Device>,
}

impl<A: Clone> WriteRequest<A> {
    pub(super) fn new(job: Job, device: Arc<Device>, addresses: &[A]) -> Self {
        job.refresh_old_values(|name| device.value_of(name));
        let values = job.items().map(|item| (addresses[item.tag.index].clone(), item.raw.clone()));
        Self { values: values.collect(), deadline: job.deadline(), job: Some(job), device }
    }

    /// Checks that the write may still be sent. If not, pass the `Err` to [`finish`](Self::finish).
    pub fn check(&self) -> Result<(), WriteResult> {
        let Some(job) = &self.job else { return Ok(()) };
        if job.frames().len() > 1 {
            let fix = "these values do not fit one message; write each in a request of its own";
            return Err(WriteResult::new(Outcome::Invalid, fix));
        }
        job.check_sendable()?;
        self.device.recent_writes().check_limits(job.items().map(|item| &*item.tag))
    }

    /// Records the write in the event log, so that it is known after a crash. Call it before
    /// [`commit`](Self::commit).
    #[doc(hidden)]
    pub async fn record(&self) {
        if let Some(job) = &self.job {
            job.record_as_in_flight().await;
        }
    }

    /// Like [`check`](Self::check), but with `Ok` the write counts as sent. Send it at once, with
    /// no waiting in between.
    pub fn commit(&self) -> Result<(), WriteResult> {
        self.check()?;
        if let Some(job) = &self.job {
            job.commit()?;
            job.frames().iter().for_each(|frame| self.device.recent_writes().count(frame));
            self.device.port().meter().note_write_wait(job.age());
        }
        Ok(())
    }

    /// Answers the write's caller.
    pub fn finish(mut self, result: WriteResult) {
        if let Some(job) = self.job.take() {
            job.finish(result);
        }
    }
}

impl<A> Drop for WriteRequest<A> {
    fn drop(&mut self) {
        if let Some(job) = self.job.take() {
            job.abandon(
                self.device.port().queue().closed_because().unwrap_or("the link has failed"),
            );
        }
    }
}
