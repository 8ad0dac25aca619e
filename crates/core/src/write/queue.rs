//! A port's waiting writes. Whoever takes a job out of the queue owes it its one outcome.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::{ops::Deref, time::Duration};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::pending::PendingWrite;
use super::ticket::Ticket;
use crate::events::EventLog;
use crate::pause::Pauses;
use crate::{Caller, Device, Outcome, Raw, Status, Tag, WriteResult, WrittenValue};

const CAPACITY: usize = 64;

/// One checked value.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) tag: Arc<Tag>,
    pub(crate) raw: Raw,
}

/// One caller's write, on its way to the line. If it is dropped, its caller is still answered.
#[derive(Debug)]
pub(crate) struct Job {
    ticket: Arc<Ticket>,
    pub(crate) station: u8,
    pub(crate) frames: Vec<Vec<Item>>,
}

impl Job {
    pub(crate) fn items(&self) -> impl Iterator<Item = &Item> {
        self.frames.iter().flatten()
    }
}

impl Deref for Job {
    type Target = Ticket;

    fn deref(&self) -> &Ticket {
        &self.ticket
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.ticket.abandon("the port's task has ended");
    }
}

#[derive(Debug)]
pub(crate) struct Queue {
    state: Mutex<State>,
    /// The port's `write_timeout`.
    pub(super) timeout: Duration,
    pub(super) longest_exchange: Duration,
    pub(crate) arrival: Notify,
    pub(crate) audit: Arc<EventLog>,
    pub(crate) pauses: Arc<Pauses>,
}

#[derive(Debug, Default)]
struct State {
    jobs: VecDeque<Job>,
    /// The jobs that have been taken, and may not have been answered yet.
    in_hand: Vec<Weak<Ticket>>,
    closed_because: Option<&'static str>,
}

impl Queue {
    pub(crate) fn new(
        timeout: Duration,
        longest_exchange: Duration,
        audit: Arc<EventLog>,
        pauses: Arc<Pauses>,
    ) -> Arc<Self> {
        let (state, arrival) = Default::default();
        Arc::new(Self { state, timeout, longest_exchange, arrival, audit, pauses })
    }

    pub(crate) fn push(
        self: &Arc<Self>,
        device: &Device,
        caller: &Caller,
        frames: Vec<Vec<Item>>,
        record: &[WrittenValue],
    ) -> Result<PendingWrite, WriteResult> {
        let mut state = self.state.lock();
        // The status is read under the lock, so that no job slips in behind `turn_away`.
        if let Status::Offline(detail) = device.status() {
            return Err(not_sent(&detail));
        } else if let Some(reason) = state.closed_because {
            return Err(not_sent(reason));
        } else if state.jobs.len() == CAPACITY {
            let detail =
                format!("{CAPACITY} writes are waiting for this port; send them more slowly");
            return Err(WriteResult::new(Outcome::Throttled, detail));
        }
        let (ticket, result) = Ticket::new(self, device.name(), caller, record, frames.len());
        let ticket = Arc::new(ticket);
        state.jobs.push_back(Job {
            ticket: Arc::clone(&ticket),
            station: device.station(),
            frames,
        });
        self.arrival.notify_one();
        Ok(PendingWrite::queued(result, Arc::clone(self), ticket))
    }

    /// Takes the oldest job that is `wanted`.
    fn take(&self, wanted: impl Fn(&Job) -> bool) -> Option<Job> {
        self.take_if(wanted, |_| true)
    }

    /// The same, but only if it `fits`. No younger job overtakes one that does not.
    pub(crate) fn take_if(
        &self,
        wanted: impl Fn(&Job) -> bool,
        fits: impl Fn(&Job) -> bool,
    ) -> Option<Job> {
        let State { jobs, in_hand, .. } = &mut *self.state.lock();
        let index = jobs.iter().position(wanted).filter(|&index| fits(&jobs[index]))?;
        let job = jobs.remove(index)?;
        in_hand.retain(|ticket| ticket.strong_count() > 0);
        in_hand.push(Arc::downgrade(&job.ticket));
        Some(job)
    }

    /// Answers the jobs of a station that has gone offline.
    pub(crate) fn turn_away(&self, station: u8, detail: &str) {
        while let Some(job) = self.take(|job| job.station == station) {
            job.finish(not_sent(detail));
        }
    }

    pub(crate) fn close(&self, reason: &'static str) {
        self.state.lock().closed_because = Some(reason);
        while let Some(job) = self.take(|_| true) {
            job.finish(not_sent(reason));
        }
    }

    pub(crate) fn closed_because(&self) -> Option<&'static str> {
        self.state.lock().closed_because
    }

    /// Answers the jobs that a stuck actor has taken. It can no longer send them.
    pub(crate) fn abandon(&self) {
        let in_hand = std::mem::take(&mut self.state.lock().in_hand);
        in_hand.iter().filter_map(Weak::upgrade).for_each(|ticket| ticket.abandon(STUCK));
    }

    /// Answers a job that has lapsed, unless the actor has taken it.
    pub(super) fn withdraw(&self, ticket: &Arc<Ticket>) {
        if let Some(job) = self.take(|job| Arc::ptr_eq(&job.ticket, ticket)) {
            job.finish(job.lapsed().unwrap_or_else(|| not_sent(STOPPING)));
        }
    }
}

pub(crate) const STOPPING: &str = "the gateway is stopping";
pub(super) const STUCK: &str = "the port is stuck; check its adapter and `data_dir`";
pub(crate) const RELOADING: &str = "the port is taking on a new configuration; try again";

pub(crate) fn not_sent(detail: &str) -> WriteResult {
    WriteResult::new(Outcome::Offline, format!("not sent: {detail}"))
}
