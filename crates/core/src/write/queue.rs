//! A port's waiting writes. Whoever takes a job out of the queue owes it its one outcome.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::pending::{PendingWrite, Place};
use crate::events::EventLog;
use crate::{Caller, Device, Interval, Name, Outcome, Raw, Status, Tag, WriteResult, WrittenValue};

const CAPACITY: usize = 64;

/// One checked value.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) tag: Arc<Tag>,
    pub(crate) raw: Raw,
}

/// One caller's write, on its way to the line.
#[derive(Debug)]
pub(crate) struct Job {
    id: u64,
    device: Name,
    caller: Caller,
    audit: Arc<EventLog>,
    record: Vec<WrittenValue>,
    was_sent: AtomicBool,
    caller_has_gone: Arc<AtomicBool>,
    pub(crate) station: u8,
    pub(crate) frames: Vec<Vec<Item>>,
    pub(crate) queued: Instant,
    timeout: Duration,
    answer: oneshot::Sender<WriteResult>,
}

impl Job {
    pub(crate) fn items(&self) -> impl Iterator<Item = &Item> {
        self.frames.iter().flatten()
    }

    /// A command is for now: this is the answer, once it must no longer be sent.
    pub(crate) fn lapsed(&self) -> Option<WriteResult> {
        let detail = if self.caller_has_gone.load(Ordering::Relaxed) {
            "not sent: the caller has gone".to_owned()
        } else if self.queued.elapsed() >= self.timeout {
            format!(
                "not sent within the port's `write_timeout` of {}: the line is busy, \
                 or the controller is slow to answer; try again",
                Interval(self.timeout)
            )
        } else {
            return None;
        };
        Some(WriteResult::new(Outcome::Throttled, detail))
    }

    /// Writes that were ahead in the queue may have changed what this one replaces.
    pub(crate) fn note_old_values(&mut self, device: &Device) {
        for value in &mut self.record {
            if let Some(tag) = device.find_tag(&value.tag) {
                value.old = device.sample(tag).value();
            }
        }
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.queued + self.timeout
    }

    pub(crate) fn was_sent(&self) -> bool {
        self.was_sent.load(Ordering::Relaxed)
    }

    pub(crate) fn note_sent(&self) {
        self.was_sent.store(true, Ordering::Relaxed);
    }

    pub(crate) fn finish(self, result: WriteResult) {
        let was_sent = self.was_sent.into_inner();
        self.audit.record_write(
            &self.caller,
            &self.device,
            self.record.into_iter(),
            &result,
            was_sent,
        );
        // The record has the outcome even if the caller has gone.
        let _ = self.answer.send(result);
    }
}

#[derive(Debug)]
pub(crate) struct Queue {
    state: Mutex<State>,
    timeout: Duration,
    pub(crate) arrival: Notify,
    pub(crate) audit: Arc<EventLog>,
}

#[derive(Debug, Default)]
struct State {
    jobs: VecDeque<Job>,
    next_id: u64,
    closed_because: Option<&'static str>,
}

impl Queue {
    pub(crate) fn new(timeout: Duration, audit: Arc<EventLog>) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), timeout, arrival: Notify::new(), audit })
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
        state.next_id += 1;
        let (id, queued) = (state.next_id, Instant::now());
        let ((answer, result), caller_has_gone) = (oneshot::channel(), Arc::default());
        state.jobs.push_back(Job {
            id,
            device: device.name().clone(),
            caller: caller.clone(),
            audit: Arc::clone(&self.audit),
            record: record.to_vec(),
            was_sent: AtomicBool::new(false),
            caller_has_gone: Arc::clone(&caller_has_gone),
            station: device.station(),
            frames,
            queued,
            timeout: self.timeout,
            answer,
        });
        self.arrival.notify_one();
        let deadline = queued + self.timeout;
        let place = Place { queue: Arc::clone(self), id, deadline, caller_has_gone };
        Ok(PendingWrite::new(result, Some(place)))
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
        let jobs = &mut self.state.lock().jobs;
        let index = jobs.iter().position(wanted).filter(|&index| fits(&jobs[index]))?;
        jobs.remove(index)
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

    pub(super) fn withdraw(&self, id: u64) {
        if let Some(job) = self.take(|job| job.id == id) {
            let result = job.lapsed().unwrap_or_else(|| not_sent(STOPPING));
            job.finish(result);
        }
    }
}

pub(crate) const STOPPING: &str = "the gateway is stopping";
pub(crate) const RELOADING: &str = "the port is taking on a new configuration; try again";

pub(crate) fn not_sent(detail: &str) -> WriteResult {
    WriteResult::new(Outcome::Offline, format!("not sent: {detail}"))
}
