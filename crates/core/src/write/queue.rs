//! A port's waiting writes. Whoever takes a job out of the queue has to give it its outcome.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::job::Job;
use super::ticket::{Ticket, WriteContext};
use crate::{Caller, Outcome, WriteResult};

/// Heartbeats come on top of this. Each has at most one write waiting.
const CAPACITY: usize = 64;

pub(crate) const STOPPING: &str = "the gateway is stopping";
pub(crate) const RELOADING: &str = "the port is taking on a new configuration; try again";
pub(super) const STUCK: &str = "the port is stuck; check its adapter and `data_dir`";

#[derive(Debug)]
pub(crate) struct Queue {
    context: Arc<WriteContext>,
    state: Mutex<State>,
    arrival: Notify,
}

#[derive(Debug, Default)]
struct State {
    jobs: VecDeque<Job>,
    /// The jobs that have been taken, and may not have been answered yet.
    in_progress: Vec<Weak<Ticket>>,
    closed_because: Option<&'static str>,
}

/// Room for one job. The queue is locked as long as this exists.
pub(super) struct Reservation<'a> {
    state: MutexGuard<'a, State>,
    arrival: &'a Notify,
}

impl Reservation<'_> {
    pub(super) fn fill(mut self, job: Job) {
        let jobs = &mut self.state.jobs;
        // A flood of writes must not make the program think that the gateway is gone, so a heartbeat
        // overtakes all callers but the first. That one keeps heartbeats from taking the whole line.
        let mut callers = (0..jobs.len()).filter(|&index| !jobs[index].is_heartbeat());
        let place = callers.nth(1).filter(|_| job.is_heartbeat());
        jobs.insert(place.unwrap_or(jobs.len()), job);
        self.arrival.notify_one();
    }
}

impl Queue {
    pub(crate) fn new(context: WriteContext) -> Self {
        Self { context: Arc::new(context), state: Mutex::default(), arrival: Notify::new() }
    }

    pub(super) fn context(&self) -> &Arc<WriteContext> {
        &self.context
    }

    /// Reserves room for a job, or returns the result of a write that cannot be queued.
    ///
    /// `offline_because` returns the cause if the job's device is offline. It is called under the
    /// queue's lock, so that no job slips in just after [`reject_station`](Self::reject_station).
    pub(super) fn reserve(
        &self,
        caller: &Caller,
        offline_because: impl FnOnce() -> Option<Arc<str>>,
    ) -> Result<Reservation<'_>, WriteResult> {
        let state = self.state.lock();
        if let Some(detail) = offline_because() {
            Err(WriteResult::not_sent(&detail))
        } else if let Some(reason) = state.closed_because {
            Err(WriteResult::not_sent(reason))
        } else if state.jobs.len() >= CAPACITY && !caller.is_heartbeat {
            let detail =
                format!("{CAPACITY} writes are waiting for this port; send them more slowly");
            Err(WriteResult::new(Outcome::Throttled, detail))
        } else {
            Ok(Reservation { state, arrival: &self.arrival })
        }
    }

    /// Waits until there may be a new job. Cancel-safe.
    pub(crate) async fn arrival(&self) {
        self.arrival.notified().await;
    }

    /// Applies `inspect` to the oldest job that is `wanted`, and leaves the job in the queue.
    pub(crate) fn peek<T>(
        &self,
        wanted: impl Fn(&Job) -> bool,
        inspect: impl FnOnce(&Job) -> T,
    ) -> Option<T> {
        self.state.lock().jobs.iter().find(|job| wanted(job)).map(inspect)
    }

    /// Takes the oldest job that is `wanted`.
    fn take(&self, wanted: impl Fn(&Job) -> bool) -> Option<Job> {
        self.take_if(wanted, |_| true)
    }

    /// Takes the oldest job that is `wanted`, but only if it `fits`. If it does not, no later job
    /// overtakes it.
    pub(crate) fn take_if(
        &self,
        wanted: impl Fn(&Job) -> bool,
        fits: impl Fn(&Job) -> bool,
    ) -> Option<Job> {
        let State { jobs, in_progress, .. } = &mut *self.state.lock();
        let index = jobs.iter().position(wanted).filter(|&index| fits(&jobs[index]))?;
        let job = jobs.remove(index)?;
        in_progress.retain(|ticket| ticket.strong_count() > 0);
        in_progress.push(Arc::downgrade(job.ticket()));
        Some(job)
    }

    /// Answers the waiting jobs of a station that has gone offline.
    pub(crate) fn reject_station(&self, station_number: u8, detail: &str) {
        while let Some(job) = self.take(|job| job.station_number() == station_number) {
            job.finish(WriteResult::not_sent(detail));
        }
    }

    /// Answers all waiting jobs, and accepts no more.
    pub(crate) fn close(&self, reason: &'static str) {
        self.state.lock().closed_because = Some(reason);
        while let Some(job) = self.take(|_| true) {
            job.finish(WriteResult::not_sent(reason));
        }
    }

    pub(crate) fn closed_because(&self) -> Option<&'static str> {
        self.state.lock().closed_because
    }

    /// Answers the jobs that a stuck actor has taken, which also keeps it from sending them later.
    pub(crate) fn abandon_in_progress(&self) {
        let in_progress = std::mem::take(&mut self.state.lock().in_progress);
        in_progress.iter().filter_map(Weak::upgrade).for_each(|ticket| ticket.abandon(STUCK));
    }

    /// Answers a job that has expired or whose caller has gone, unless the actor has taken it.
    pub(super) fn withdraw(&self, ticket: &Arc<Ticket>) {
        if let Some(job) = self.take(|job| Arc::ptr_eq(job.ticket(), ticket)) {
            let reason = job.check_sendable().err();
            job.finish(reason.unwrap_or_else(|| WriteResult::not_sent(STOPPING)));
        }
    }
}
