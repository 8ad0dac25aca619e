//! The writer thread: what to record, when to commit, and when to try again after a failure.

use std::time::{Duration, Instant};
use std::{mem::take, sync::Arc};

use a2gw_core::{Change, Quality, Raw, Recorded, Sample, Tag};
use tokio::sync::{mpsc, oneshot};

use crate::error::StoreError;
use crate::millis::timestamp;
use crate::retry::RetryDelays;
use crate::shared::Shared;
use crate::store::Store;

/// In milliseconds. This gives a commit at every fourth tick. A power cut must not lose more than
/// five seconds, which leaves the disk one second for the commit.
const COMMIT_INTERVAL: i64 = 3500;
/// While nothing changes, a commit only records that the gateway still runs, so it can be rare.
const IDLE_COMMIT_INTERVAL: i64 = 60_000;
/// The longest time for which samples are not forwarded, while the clock that dated them may be
/// wrong.
const MAX_WAIT_FOR_CLOCK: Duration = Duration::from_secs(300);
/// The clock counts as wrong if it is more than this many milliseconds behind the end of the stored
/// history.
const MAX_CLOCK_LAG: i64 = 60_000;

/// What the recorder sends to the writer thread. Times are milliseconds since 1970.
pub(crate) enum Message {
    /// A run begins. All samples since the file was first opened are to be re-dated by
    /// `correction`.
    Begin {
        time: i64,
        tags: Arc<[Arc<Tag>]>,
        correction: i64,
    },
    /// The state of every tag at this time. It is recorded for the tags that have no sample in the
    /// run yet.
    State(i64, Vec<Change>),
    /// A change, and the latest time that its samples may be given.
    Change(i64, Arc<Change>),
    /// Every change up to this time has been sent.
    Tick {
        time: i64,
        /// Whether the time service is expected to set the clock soon.
        awaits_clock: bool,
    },
    Request(Request),
}

/// A request from a service. If it cannot be answered, it is dropped, and the caller gets an error.
pub(crate) enum Request {
    Head(oneshot::Sender<u64>),
    Position { destination: &'static str, first: u64, answer: oneshot::Sender<u64> },
    Acknowledge { destination: &'static str, position: u64 },
    Rewind { destination: &'static str, from: i64, key: String, answer: oneshot::Sender<()> },
}

pub(crate) struct WriterThread {
    store: Store,
    shared: Arc<Shared>,
    /// When to open the file, at the start or after a failure.
    retry_at: Option<Instant>,
    retry_delays: RetryDelays,
    committed_at: i64,
    /// The number of samples since the last commit.
    uncommitted: u64,
    /// The tags that have been matched to their series.
    identified: Option<Arc<[Arc<Tag>]>>,
    /// Set when the file is first opened.
    first_open: Option<FirstOpen>,
    /// The clock correction that has not been applied to the file yet.
    correction: i64,
    /// The store's warnings at the last commit, so that each is logged only once.
    warnings: Vec<String>,
}

/// Where the history stood when the file was first opened.
struct FirstOpen {
    /// The position of the first sample since then. A clock correction applies from here on.
    position: u64,
    /// The time at which the stored history ended.
    last_recorded: i64,
    /// `None` once the samples may be forwarded.
    waits_for_clock_until: Option<Instant>,
}

/// The samples of a change that belong in the history.
pub(crate) fn recordable(change: &Change) -> impl Iterator<Item = &Sample> {
    let samples = change.samples.iter();
    samples.filter(|sample| sample.quality != Quality::Waiting && sample.tag.is_readable())
}

fn recorded(sample: &Sample, time: i64) -> Recorded {
    Recorded {
        device: sample.tag.device().clone(),
        tag: sample.tag.name().clone(),
        value: sample.value(),
        raw: sample.raw.as_ref().and_then(Raw::number),
        quality: Some(sample.quality),
        time: timestamp(time),
    }
}

impl WriterThread {
    pub(crate) fn new(store: Store, shared: Arc<Shared>) -> Self {
        Self {
            store,
            shared,
            retry_at: Some(Instant::now()),
            retry_delays: RetryDelays::new(),
            committed_at: 0,
            uncommitted: 0,
            identified: None,
            first_open: None,
            correction: 0,
            warnings: Vec::new(),
        }
    }

    pub(crate) fn run(mut self, mut queue: mpsc::Receiver<Message>) {
        while let Some(message) = queue.blocking_recv() {
            self.shared.progress.lock().ticks_waiting = 0;
            // This is a loop, as the first damage that is found on opening is salvaged at once.
            while self.retry_at.take_if(|at| *at <= Instant::now()).is_some() {
                self.attempt(Self::open);
            }
            // Unreadable samples must be counted as lost before the message is handled, as that may
            // be an acknowledgement that moves a destination past them.
            self.attempt(|thread| thread.store.repair());
            self.attempt(|thread| thread.handle(message));
        }
        self.attempt(|thread| thread.store.check_files());
        self.attempt(Self::commit);
        self.store.close();
    }

    fn open(&mut self) -> Result<(), StoreError> {
        self.store.open()?;
        if let Some(writer) = self.store.writer().filter(|_| self.first_open.is_none()) {
            let (position, last_recorded) = (writer.head(), writer.end()?.time);
            let waits_for_clock_until = Some(Instant::now() + MAX_WAIT_FOR_CLOCK);
            self.first_open = Some(FirstOpen { position, last_recorded, waits_for_clock_until });
        }
        self.update_forwardable();
        Ok(())
    }

    fn handle(&mut self, message: Message) -> Result<(), StoreError> {
        let is_ready = self.retry_at.is_none();
        let writer = self.store.writer().filter(|writer| writer.live().is_some());
        match (message, writer) {
            (Message::Request(request), _) => self.answer(request)?,
            (Message::Begin { time, tags, correction }, _) => {
                self.correction += correction;
                if is_ready {
                    self.begin_run(time, tags)?;
                }
            }
            (Message::State(time, devices), Some(writer)) => {
                for sample in devices.iter().flat_map(recordable) {
                    let sample = recorded(sample, time);
                    if !writer.has_sample_of(&sample) {
                        writer.append(&sample)?;
                    }
                }
                self.commit()?;
                // The first readings arrive in a moment, and should not wait a whole commit
                // interval.
                self.committed_at = time - COMMIT_INTERVAL;
            }
            (Message::Change(now, change), Some(writer)) => {
                self.uncommitted += recordable(&change).count() as u64;
                for sample in recordable(&change) {
                    let time = sample.dated(change.time).as_millisecond().min(now);
                    writer.append(&recorded(sample, time))?;
                }
            }
            (Message::Tick { time, awaits_clock }, Some(writer)) => {
                writer.advance(time)?;
                self.tick(time, awaits_clock)?;
            }
            (Message::Change(_, change), None) => {
                self.count_unrecorded(recordable(&change).count() as u64);
            }
            (Message::Tick { .. }, None) => self.shared.progress.lock().wants_run = is_ready,
            (Message::State(..), None) => {}
        }
        Ok(())
    }

    fn begin_run(&mut self, time: i64, tags: Arc<[Arc<Tag>]>) -> Result<(), StoreError> {
        let Some((writer, first_open)) = self.store.writer().zip(self.first_open.as_ref()) else {
            return Ok(());
        };
        if self.correction != 0 {
            writer.redate(first_open.position, self.correction)?;
        }
        writer.begin_run(time)?;
        if !self.identified.as_ref().is_some_and(|known| Arc::ptr_eq(known, &tags)) {
            writer.identify(tags.iter().map(|tag| &**tag).filter(|tag| tag.is_readable()))?;
            self.identified = Some(tags);
        }
        self.shared.progress.lock().wants_run = false;
        self.commit()?;
        self.committed_at = time;
        let seconds = take(&mut self.correction) / 1000;
        if seconds != 0 {
            self.update_forwardable();
            let first_open = self.first_open.as_ref();
            let were_held = first_open.is_some_and(|first| first.waits_for_clock_until.is_some());
            let sent =
                if were_held { "" } else { "; any that have been forwarded had the old date" };
            tracing::warn!(
                "history: the samples since the file was opened are re-dated by {seconds} s{sent}"
            );
        }
        Ok(())
    }

    fn tick(&mut self, time: i64, awaits_clock: bool) -> Result<(), StoreError> {
        self.store.check_files()?;
        self.store.scrub()?;
        let ended_wait = self.first_open.as_mut().and_then(|first_open| {
            let may_be_wrong = awaits_clock || time < first_open.last_recorded - MAX_CLOCK_LAG;
            first_open
                .waits_for_clock_until
                .take_if(|until| !may_be_wrong || *until <= Instant::now())
        });
        let is_urgent = ended_wait.is_some() || !self.shared.progress.lock().report.recording;
        let is_saved = self.store.destinations.is_saved();
        let Some(writer) = self.store.writer() else { return Ok(()) };
        let is_idle = is_saved && !writer.has_uncommitted();
        let interval = if is_idle { IDLE_COMMIT_INTERVAL } else { COMMIT_INTERVAL };
        if time - self.committed_at >= interval {
            self.committed_at = time;
            self.commit()?;
        } else if is_urgent {
            self.commit()?;
        } else if !writer.has_uncommitted() {
            self.shared.progress.lock().live = writer.live();
        }
        Ok(())
    }

    fn answer(&mut self, request: Request) -> Result<(), StoreError> {
        let is_open = self.store.writer().is_some();
        match request {
            Request::Acknowledge { destination, position } => {
                self.store.destinations.set_position(destination, position);
            }
            _ if !is_open => {}
            Request::Head(answer) => drop(answer.send(self.store.head())),
            Request::Position { destination, first, answer } => {
                let _ = answer.send(self.store.destinations.position(destination, first));
            }
            Request::Rewind { destination, from, key, answer } => {
                let writer = self.store.writer().filter(|writer| writer.live().is_some());
                let Some(writer) = writer else { return Ok(()) };
                if let Some(first) = writer.rewind(destination, from, &key)? {
                    let destinations = &mut self.store.destinations;
                    let position = destinations.position(destination, first);
                    destinations.set_position(destination, position.min(first));
                }
                self.commit()?;
                let _ = answer.send(());
            }
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        let Some(live) = self.store.writer().and_then(|writer| writer.live()) else {
            return Ok(());
        };
        let bytes = self.store.commit()?.cast_unsigned();
        self.uncommitted = 0;
        self.retry_delays.note_commit();
        self.update_forwardable();
        let warnings = self.store.warnings();
        for warning in warnings.iter().filter(|warning| !self.warnings.contains(warning)) {
            tracing::warn!("history: {warning}");
        }
        self.warnings = warnings;
        self.shared.health.working();
        let mut progress = self.shared.progress.lock();
        if !progress.report.recording {
            tracing::info!("history: recording in {}", self.store.path.display());
        }
        (progress.report.recording, progress.report.bytes) = (true, bytes);
        progress.report.detail = (!self.warnings.is_empty()).then(|| self.warnings.join(". "));
        progress.live = Some(live);
        Ok(())
    }

    /// Sets how far the destinations may read. Call it only while nothing is uncommitted.
    fn update_forwardable(&self) {
        self.shared.progress.lock().forwardable = match &self.first_open {
            Some(first) if first.waits_for_clock_until.is_some() || self.correction != 0 => {
                first.position
            }
            _ => self.store.head(),
        };
    }

    fn count_unrecorded(&self, count: u64) {
        self.shared.health.lost(count, "changes could not be recorded");
    }

    /// Runs `step`. If it fails, the run ends, its uncommitted samples count as lost, and a retry
    /// is scheduled.
    fn attempt(&mut self, step: impl FnOnce(&mut Self) -> Result<(), StoreError>) {
        let Err(error) = step(self) else { return };
        let wait = match error {
            StoreError::Damaged(_) => self.retry_delays.after_damage(Instant::now()),
            _ => self.retry_delays.after_failure(),
        };
        self.retry_at = Some(Instant::now() + wait);
        self.shared.report_not_recording(self.store.fail(error));
        self.shared.progress.lock().live = None;
        self.count_unrecorded(self.uncommitted);
        self.uncommitted = 0;
        self.identified = None;
        self.update_forwardable();
    }
}
