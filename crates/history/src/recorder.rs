//! Puts the gateway's changes into the writer thread's queue, and ends the run wherever some may
//! be missing. It never waits for the queue, so that it can count what does not fit.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Change, Event, Gateway, Subscription, Tag};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

use crate::clock::{ClockWatch, TimeService};
use crate::shared::Shared;
use crate::writer_thread::{Message, Request, recordable};

const TICK: Duration = Duration::from_secs(1);
/// If the writer thread takes no message for this many ticks, the disk has stalled.
const STALL_TICKS: u32 = 15;
/// After a pause of the process, the cache gets this long to mark its old values stale.
const DELAY_AFTER_PAUSE: Duration = Duration::from_millis(500);

struct Recorder {
    gateway: Gateway,
    shared: Arc<Shared>,
    subscription: Subscription,
    queue: mpsc::Sender<Message>,
    clock: ClockWatch,
    /// The clock correction that the writer thread has not been told of yet.
    correction: i64,
    /// A pause of the process that ends by this time has been handled already.
    pauses_handled_until: Instant,
    tags: Arc<[Arc<Tag>]>,
    /// The sorted memory addresses of `tags`, which distinguish them from the tags of another
    /// configuration.
    known_tags: Vec<usize>,
    /// `None` from a missed change until the next tick.
    run: Option<Run>,
}

#[derive(Clone, Copy, PartialEq)]
struct Run {
    began: i64,
    /// When to record the state of the tags that have not changed, if that is still to do.
    state_due: Option<Instant>,
}

/// Records until `stop`.
pub(crate) async fn run(
    gateway: Gateway,
    shared: Arc<Shared>,
    mut requests: mpsc::Receiver<Request>,
    queue: mpsc::Sender<Message>,
    stop: &CancellationToken,
) {
    let mut recorder = Recorder {
        subscription: gateway.subscribe(),
        clock: ClockWatch::new(gateway.now().as_millisecond()),
        correction: 0,
        pauses_handled_until: Instant::now(),
        tags: Arc::default(),
        known_tags: Vec::new(),
        run: None,
        gateway,
        shared,
        queue,
    };
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            event = recorder.subscription.next() => recorder.enqueue(vec![event]),
            Some(request) = requests.recv() => {
                recorder.catch_up();
                // If the queue is full, the caller gets an error, and asks again.
                let _ = recorder.queue.try_send(Message::Request(request));
            }
            _ = ticks.tick() => recorder.tick(),
            () = stop.cancelled() => break,
        }
    }
    recorder.tick();
    // Without the last acknowledgements, their samples would be sent again.
    while let Ok(request) = requests.try_recv() {
        let _ = recorder.queue.try_send(Message::Request(request));
    }
}

impl Recorder {
    fn now(&self) -> i64 {
        self.gateway.now().as_millisecond()
    }

    fn tick(&mut self) {
        // Ask the time service before checking the clock. If it has just set the clock, that step
        // is then handled before the clock becomes trusted.
        let time_service = TimeService::ask();
        let (now, run_before) = (self.now(), self.run.map(|run| run.began));
        self.catch_up();
        if time_service == TimeService::HasSetClock {
            self.clock.trust();
        }
        self.watch_for_stall();
        let wants_run = std::mem::take(&mut self.shared.progress.lock().wants_run);
        if wants_run || self.run.is_none() {
            self.update_tags(&self.snapshot());
            self.begin_run(self.now(), Some(Instant::now()));
        }
        self.record_state_if_due();
        if let Some(Run { began, .. }) = self.run {
            // If a run has just begun, the clock may have stepped since `now` was read.
            let time = if run_before == Some(began) { now } else { began };
            let awaits_clock = time_service == TimeService::WillSetClock;
            let _ = self.queue.try_send(Message::Tick { time, awaits_clock });
        }
    }

    fn watch_for_stall(&self) {
        let mut progress = self.shared.progress.lock();
        progress.ticks_waiting = progress.ticks_waiting.saturating_add(1);
        // A salvage can take long, and has already been reported.
        let is_explained = !progress.report.recording && progress.report.detail.is_some();
        if progress.ticks_waiting == STALL_TICKS && !is_explained {
            drop(progress);
            self.shared
                .report_not_recording("the disk does not answer, or is very slow; check it".into());
        }
    }

    fn record_state_if_due(&mut self) {
        let is_due = |run: &Run| run.state_due.is_some_and(|due| due <= Instant::now());
        let Some(run) = self.run.filter(is_due) else { return };
        let (state, now) = (self.snapshot(), self.now());
        // Queue the changes that the snapshot includes, so that none of them is recorded after it.
        self.catch_up();
        if self.run == Some(run) && state.iter().all(|device| self.has_tags_of(device)) {
            self.run = Some(Run { state_due: None, ..run });
            self.send(Message::State(now, state));
        }
    }

    /// Queues the events that are waiting in the subscription.
    fn catch_up(&mut self) {
        let events = self.subscription.take_ready();
        self.enqueue(events);
    }

    /// Queues the events, and begins a new run if the clock has stepped or the process has paused.
    fn enqueue(&mut self, mut events: Vec<Event>) {
        let mut now = self.now();
        let step = self.clock.check(now);
        let pause =
            self.gateway.last_pause().filter(|pause| pause.ended > self.pauses_handled_until);
        let ends_run = step.is_some() || pause.is_some();
        if ends_run {
            events.extend(self.subscription.take_ready());
        }
        if let Some(pause) = &pause {
            // The pause's end keeps moving until the gateway's next heartbeat.
            self.pauses_handled_until = pause.ended + TICK;
            // The changes from before the pause still belong to the old run.
            let middle = pause.began_at + (pause.ended - pause.began) / 2;
            let is_before =
                |event: &&Event| matches!(event, Event::Change(change) if change.time < middle);
            let count = events.iter().take_while(is_before).count();
            events.drain(..count).for_each(|event| self.enqueue_one(event, now));
            // The pause may have begun just after `now` was read.
            now = self.now();
        }
        if let Some(step) = step {
            tracing::info!("history: the clock has stepped by {} s", step.size / 1000);
            // A virtual machine's clock steps after a pause, but was right before it, so the
            // earlier samples keep their times.
            self.correction += if pause.is_some() { 0 } else { step.correction };
        }
        if ends_run {
            let wait = if pause.is_some() { DELAY_AFTER_PAUSE } else { Duration::ZERO };
            self.begin_run(now, Some(Instant::now() + wait));
        }
        events.into_iter().for_each(|event| self.enqueue_one(event, now));
    }

    fn enqueue_one(&mut self, event: Event, now: i64) {
        match event {
            Event::Snapshot(state) => {
                let missed = self.subscription.take_missed();
                self.shared.health.lost(missed, "changes came faster than they could be recorded");
                self.update_tags(&state);
                self.begin_run(now, None);
                self.send(Message::State(now, state));
            }
            Event::Change(change) => {
                // During a reload, a change can come ahead of the snapshot that has its tags.
                let is_known = self.has_tags_of(&change);
                self.run = self.run.filter(|_| is_known);
                let count = recordable(&change).count() as u64;
                if !self.send(Message::Change(now, change)) {
                    let why = if is_known {
                        "the disk does not keep up"
                    } else {
                        "a reload was in progress"
                    };
                    self.shared.health.lost(count, why);
                }
            }
        }
    }

    fn begin_run(&mut self, time: i64, state_due: Option<Instant>) {
        self.run = Some(Run { began: time, state_due });
        let (tags, correction) = (Arc::clone(&self.tags), self.correction);
        if self.send(Message::Begin { time, tags, correction }) {
            self.correction = 0;
        }
    }

    /// Returns whether the message was queued. Nothing is queued while there is no run, and a full
    /// queue ends the run.
    fn send(&mut self, message: Message) -> bool {
        self.run = self.run.filter(|_| self.queue.try_send(message).is_ok());
        self.run.is_some()
    }

    fn snapshot(&self) -> Vec<Change> {
        self.gateway.devices().iter().map(|device| device.snapshot()).collect()
    }

    fn update_tags(&mut self, state: &[Change]) {
        let tags = || state.iter().flat_map(|device| &device.samples).map(|sample| &sample.tag);
        if !tags().map(Arc::as_ptr).eq(self.tags.iter().map(Arc::as_ptr)) {
            self.tags = tags().cloned().collect();
            self.known_tags = self.tags.iter().map(|tag| Arc::as_ptr(tag).addr()).collect();
            self.known_tags.sort_unstable();
        }
    }

    /// Whether the change's tags are among `tags`. A device's tags are all replaced at once, so
    /// checking one is enough.
    fn has_tags_of(&self, change: &Change) -> bool {
        let first = change.samples.first();
        first.is_none_or(|sample| {
            self.known_tags.binary_search(&Arc::as_ptr(&sample.tag).addr()).is_ok()
        })
    }
}
