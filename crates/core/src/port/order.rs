//! A write in the hands of a [`Listener`](super::Listener).

use std::sync::Arc;

use tokio::time::Instant;

use crate::write::Job;
use crate::{Device, Outcome, Raw, WriteResult};

/// A checked write that is owed its outcome. Dropping it gives it the only one that is certain.
pub struct WriteRequest<A> {
    /// Its addresses, which are of one lane, and their values.
    pub values: Vec<(A, Raw)>,
    /// When its caller is to have the outcome.
    pub deadline: Instant,
    /// `None` once it has been answered.
    job: Option<Job>,
    device: Arc<Device>,
}

impl<A: Clone> WriteRequest<A> {
    pub(super) fn new(job: Job, device: Arc<Device>, addresses: &[A]) -> Self {
        job.note_old_values(&device);
        let values = job.items().map(|item| (addresses[item.tag.index].clone(), item.raw.clone()));
        Self { values: values.collect(), deadline: job.deadline(), job: Some(job), device }
    }

    /// The error is its result, if it must not be sent.
    pub fn check(&self) -> Result<(), WriteResult> {
        let Some(job) = &self.job else { return Ok(()) };
        if job.frames.len() > 1 {
            let fix = "these values do not fit one message; write each in a request of its own";
            return Err(WriteResult::new(Outcome::Invalid, fix));
        }
        job.lapsed().map_or_else(|| self.device.check_limits(job.items()), Err)
    }

    /// Puts it on record, so that it is known after a crash. Call it before [`commit`](Self::commit).
    pub async fn record(&self) {
        if let Some(job) = &self.job {
            job.record_as_sending().await;
        }
    }

    /// The same as [`check`](Self::check), as a last look, after which it counts as sent. No waiting may follow it.
    pub fn commit(&self) -> Result<(), WriteResult> {
        self.check()?;
        if let Some(job) = &self.job {
            job.commit()?;
            job.frames.iter().for_each(|frame| self.device.spend_limits(frame));
            let worst = &mut self.device.port().meter.lock().report.worst_write_wait;
            *worst = Some(job.queued.elapsed()).max(*worst);
        }
        Ok(())
    }

    /// Answers its caller.
    pub fn finish(mut self, result: WriteResult) {
        if let Some(job) = self.job.take() {
            job.finish(result);
        }
    }
}

impl<A> Drop for WriteRequest<A> {
    fn drop(&mut self) {
        if let Some(job) = self.job.take() {
            job.abandon(self.device.port().queue.closed_because().unwrap_or("the link has failed"));
        }
    }
}
