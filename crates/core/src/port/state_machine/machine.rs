//! Joins the scheduler, the stations' liveness, the points' states, the pending releases, the
//! paused actions and the turn-taking into one answer to "what next?".

use std::collections::VecDeque;
use std::{ops::Range, sync::Arc, time::Duration};

use super::liveness::{Liveness, Stations};
use super::paused_actions::{PausedAction, PausedActions};
use super::point_states::{PointState, PointStates};
use super::releases::{FinalReleases, Pulse, Release, Releases};
use super::turns::Turns;
use crate::port::points::{Point, scheduler_for};
use crate::schedule::{Next, PollMode, Scheduler};
use crate::write::WriteSize;
use crate::{Fault, FaultKind, LineModel, Timing};

/// About the longest that a probe, a step of a bisection or a retry takes.
const MAX_BACKGROUND_EXCHANGE_TIME: Duration = Duration::from_millis(250);
/// A long probe of an offline station waits this long at most for a run of inspections to end.
const MAX_PROBE_DELAY: Duration = Duration::from_secs(10);
/// A run of inspections has ended if no other has come within this time.
const INSPECTION_GAP: Duration = Duration::from_millis(100);
/// A value is stale after this many of the periods that the line achieves, plus one timeout.
const STALE_PERIODS: u32 = 3;

/// What the actor has to do next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Work {
    /// End a pulse.
    Release(Release),
    /// Go on with an action whose pause is over.
    Resume(PausedAction),
    /// Execute the waiting write.
    Write,
    /// Read these points, which are due.
    Poll(Vec<usize>),
    /// Send this station a line check.
    Probe(usize),
    /// Read these points, to find out whether the controller refuses one of them.
    Bisect(Vec<usize>),
    /// Read this refused point again.
    Retry(usize),
    /// Perform the waiting inspection.
    Inspect,
    /// Nothing is due before `until`, or at all if that is `None`. A new write or a late reply may
    /// change that.
    Idle { until: Option<Duration> },
}

/// An effect of what the actor has reported, which it has to apply to the cache, the log or the
/// port.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Consequence {
    /// The station has answered, so its device is online. It may have been online before.
    Online { station: usize },
    /// The station is silent, so its device is offline. Each further miss repeats this.
    Offline { station: usize, detail: Arc<str> },
    /// The port has to be opened again.
    PortLost { detail: String },
    /// The controller refuses this point. Each failed retry repeats this, with `is_new` false.
    PointRefused { point: usize, detail: Arc<str>, is_new: bool },
    /// A refused point has been read.
    PointRecovered { point: usize },
    /// The expected periods may have changed, and with them each [`StateMachine::age_limit`].
    PlanChanged { stretch: f64 },
}

/// The state of a polled port. The actor asks for the [`next_work`](Self::next_work), performs
/// it, reports what happened, and then applies each [`Consequence`].
#[derive(Debug)]
pub(crate) struct StateMachine {
    line: LineModel,
    timeout: Duration,
    /// Sorted by station.
    points: Arc<[Point]>,
    scheduler: Scheduler,
    stations: Stations,
    point_states: PointStates,
    releases: Releases,
    paused_actions: PausedActions,
    turns: Turns,
    is_inspection_waiting: bool,
    last_inspection_ended: Option<Duration>,
    /// The number of the last plan that was reported as [`Consequence::PlanChanged`].
    reported_plan: u64,
    consequences: VecDeque<Consequence>,
}

/// Decisions.
impl StateMachine {
    pub(crate) fn new(
        line: LineModel,
        timing: Timing,
        station_count: usize,
        points: Arc<[Point]>,
    ) -> Self {
        Self {
            line,
            timeout: timing.timeout,
            scheduler: scheduler_for(&points, line, station_count),
            stations: Stations::new(timing, station_count, Duration::ZERO),
            point_states: PointStates::new(points.len()),
            points,
            releases: Releases::default(),
            paused_actions: PausedActions::default(),
            turns: Turns::new(),
            is_inspection_waiting: false,
            last_inspection_ended: None,
            reported_plan: 0,
            consequences: VecDeque::new(),
        }
    }

    /// Chooses a release or an action's step if one is due, else a write if it is the writes' turn,
    /// else a poll or a background exchange. `waiting_write` is
    /// the oldest write that waits for a live station.
    pub(crate) fn next_work(&mut self, now: Duration, waiting_write: Option<WriteSize>) -> Work {
        let release = self.next_release();
        if let Some(release) = release.filter(|release| release.due <= now) {
            return Work::Release(release);
        }

        let paused = self.next_paused_action();
        if let Some(action) = paused.filter(|action| action.due <= now)
            && self.time_to_store(action.size) < self.time_before_release(now)
        {
            return Work::Resume(action);
        }

        // An exchange that could still be in flight when a pulse or a pause has to end is postponed,
        // or trimmed to fit.
        let step_due = paused.map(|action| action.due);
        let time_left = self.time_before_release(now).min(time_until(step_due, now));
        let has_time = time_left > MAX_BACKGROUND_EXCHANGE_TIME;
        let can_read = |point: usize| {
            has_time && self.stations.liveness(self.points[point].station) == Liveness::Live
        };
        let probe = self.stations.next_probe().filter(|_| has_time);
        let probe = probe.map(|(due, station)| (self.probe_time(due, station), station));
        let retry = self.point_states.next_retry(can_read);
        let if_due = |(at, index): (Duration, usize)| (at <= now).then_some(index);
        // Nothing says how long an inspection takes, so it waits until no pulse or pause is running.
        let can_inspect = self.is_inspection_waiting && time_left == Duration::MAX;
        let background = (probe.and_then(if_due).map(Work::Probe))
            .or_else(|| self.point_states.next_bisection(can_read).map(Work::Bisect))
            .or_else(|| retry.and_then(if_due).map(Work::Retry))
            .or_else(|| can_inspect.then_some(Work::Inspect));
        let (poll, next_poll_at) = match self.scheduler.next(now) {
            Next::Read(mut frame) => {
                self.scheduler.trim(&mut frame, time_left);
                ((!frame.is_empty()).then_some(Work::Poll(frame)), None)
            }
            Next::Idle(until) => (None, until),
        };
        let other_work = match self.turns.polls_go_before_background() {
            true => poll.or(background),
            false => background.or(poll),
        };

        let can_write = waiting_write.is_some_and(|size| self.has_time_to_write(size, now));
        if can_write && (other_work.is_none() || self.turns.writes_go_first()) {
            return Work::Write;
        }
        other_work.unwrap_or_else(|| {
            let due_times = [
                probe.map(|(at, _)| at),
                retry.map(|(at, _)| at),
                next_poll_at,
                release.map(|release| release.due),
                step_due.filter(|&due| due > now),
            ];
            Work::Idle { until: due_times.into_iter().flatten().min() }
        })
    }

    /// Takes the oldest consequence that has not been applied yet.
    pub(crate) fn next_consequence(&mut self) -> Option<Consequence> {
        self.consequences.pop_front()
    }

    /// Whether a write, with its read-back, would end before the next release, and before the next
    /// step of an action that has just begun.
    pub(crate) fn has_time_to_write(&self, size: WriteSize, now: Duration) -> bool {
        let before_step = time_until(self.paused_actions.next_before_writes(), now);
        self.time_to_store(size) < self.time_before_release(now).min(before_step)
    }

    /// A release that would fall due during the read-back of this many values, and so goes first.
    pub(crate) fn release_before_read_back(&self, values: usize, now: Duration) -> Option<Release> {
        self.release_before(now + self.time_to_write(values) / 2)
    }

    /// A release that is due before `time`, and has not been tried yet.
    pub(crate) fn release_before(&self, time: Duration) -> Option<Release> {
        self.next_release().filter(|release| !release.is_retry && release.due < time)
    }

    /// The paused action that is due first.
    pub(crate) fn next_paused_action(&self) -> Option<PausedAction> {
        self.paused_actions.next()
    }

    /// A paused action whose station has gone offline.
    pub(crate) fn stranded_action(&self) -> Option<PausedAction> {
        self.paused_actions.iter().find(|action| self.liveness(action.station) == Liveness::Silent)
    }

    /// The releases to attempt when the port's task has to end.
    pub(crate) fn final_releases(&self, now: Duration) -> FinalReleases {
        let may_answer =
            |release: &Release| self.liveness(release.pulse.station) != Liveness::Silent;
        FinalReleases::new(self.releases.iter().filter(may_answer).collect(), now)
    }

    /// How long to wait for a station's answer to a line check.
    pub(crate) fn check_timeout(&self, station: usize) -> Duration {
        self.stations.check_timeout(station)
    }

    /// Whether a point's value from `frame` may be used. A sensor's value may be used only if its
    /// fault flag was in the same frame, or if the controller refuses that flag.
    pub(crate) fn is_usable(&self, point: usize, frame: &[usize]) -> bool {
        self.points[point].fault_flag.is_none_or(|flag| {
            frame.contains(&flag) || matches!(self.point_state(flag), PointState::Refused { .. })
        })
    }

    /// The age at which a point's value is stale, unless its tag has a `stale_after`.
    pub(crate) fn age_limit(&mut self, point: usize) -> Duration {
        self.expected_period(point) * STALE_PERIODS + self.timeout
    }

    /// The period that the line achieves for a point. With `poll = "auto"`, it is the longest.
    pub(crate) fn expected_period(&mut self, point: usize) -> Duration {
        self.scheduler.expected_period(point)
    }

    pub(crate) fn liveness(&self, station: usize) -> Liveness {
        self.stations.liveness(station)
    }

    pub(crate) fn point_state(&self, point: usize) -> PointState {
        self.point_states.get(point)
    }

    /// The pulses whose release is pending.
    pub(crate) fn pulses(&self) -> impl Iterator<Item = Pulse> {
        self.releases.iter().map(|release| release.pulse)
    }

    /// The measured period of the point that is read least often.
    pub(crate) fn refresh_time(&self) -> Option<Duration> {
        self.scheduler.refresh_time()
    }

    /// An offline station that is alone on its port is probed most of the time. That would starve
    /// the very scan that is to find its right number.
    fn probe_time(&self, due: Duration, station: usize) -> Duration {
        let is_long = self.check_timeout(station) > MAX_BACKGROUND_EXCHANGE_TIME;
        match self.last_inspection_ended {
            Some(ended) if is_long && self.liveness(station) == Liveness::Silent => {
                (ended + INSPECTION_GAP).clamp(due, due + MAX_PROBE_DELAY)
            }
            _ => due,
        }
    }

    /// The release that is due first, among those of the live stations.
    fn next_release(&self) -> Option<Release> {
        let is_live = |release: &Release| self.liveness(release.pulse.station) == Liveness::Live;
        self.releases.iter().filter(is_live).min_by_key(|release| release.due)
    }

    fn time_before_release(&self, now: Duration) -> Duration {
        // A release that keeps failing is late already, and must not hold back everything else.
        let release = self.next_release().filter(|release| !release.is_retry);
        time_until(release.map(|release| release.due), now)
    }

    /// Like [`time_to_write`](Self::time_to_write), and with the controller's time to store.
    fn time_to_store(&self, size: WriteSize) -> Duration {
        self.time_to_write(size.values) + size.max_store_time
    }

    /// About how long the line takes to carry a write of this many values, and its read-back.
    fn time_to_write(&self, values: usize) -> Duration {
        const BYTES_PER_VALUE: usize = 10;
        let bytes = 2 * usize::from(self.line.framing_bytes) + BYTES_PER_VALUE * values;
        self.line.byte_time * bytes as u32 + 2 * self.line.turnaround()
    }
}

/// Reports from the actor. In each, `took` is how long the exchange or the work lasted, and `now`
/// is when it ended.
impl StateMachine {
    pub(crate) fn port_opened(&mut self, now: Duration) {
        self.stations.reset(now);
    }

    pub(crate) fn set_inspection_waiting(&mut self, is_waiting: bool) {
        self.is_inspection_waiting = is_waiting;
    }

    pub(crate) fn port_closed(&mut self, now: Duration) {
        self.forget_points(0..self.points.len(), now);
    }

    /// The work has ended, successfully or not.
    pub(crate) fn work_ended(&mut self, work: &Work, took: Duration, now: Duration) {
        match work {
            Work::Release(_) | Work::Resume(_) => {}
            Work::Write => self.turns.wrote(took),
            Work::Poll(_) => self.turns.polled(took),
            Work::Probe(_) | Work::Bisect(_) => self.turns.ran_background(took),
            Work::Inspect => {
                self.last_inspection_ended = Some(now);
                self.turns.ran_background(took);
            }
            Work::Retry(_) => {
                self.point_states.retried(took, now);
                self.turns.ran_background(took);
            }
            Work::Idle { .. } => self.turns.idled(),
        }
    }

    /// A station's reply has arrived after its exchange had ended.
    pub(crate) fn late_reply(&mut self, station: usize, now: Duration) {
        self.stations.replied_late(station, now);
    }

    /// A line check has ended.
    pub(crate) fn check_ended(
        &mut self,
        station: usize,
        fault: Option<&Fault>,
        took: Duration,
        now: Duration,
    ) {
        if let Some(fault) = fault {
            self.stations.check_missed(station, took, now);
            return self.missed(station, fault, now);
        }
        let was_live = self.liveness(station) == Liveness::Live;
        self.stations.check_answered(station, now);
        if !was_live {
            self.update_poll_modes(self.points_of(station), now);
        }
    }

    /// The line check of a [`Work::Probe`] has succeeded. That brings a device online only if
    /// it has nothing to poll. Any other device comes online with its first read.
    pub(crate) fn probe_succeeded(&mut self, station: usize, now: Duration) {
        if self.points[self.points_of(station)].iter().all(|point| point.tags.is_empty()) {
            self.answered(station, now);
        }
    }

    /// A read has returned values for these points. [`request_ended`](Self::request_ended) follows.
    pub(crate) fn points_read(&mut self, points: &[usize], took: Duration, now: Duration) {
        let Some(&first) = points.first() else { return };
        let station = self.points[first].station;
        let idle_time = took.saturating_sub(self.scheduler.wire_time(points));
        if let Some(turnaround) = self.stations.measure_turnaround(station, idle_time) {
            self.scheduler.set_turnaround(station, turnaround);
        }

        for &point in points {
            match self.point_state(point) {
                PointState::Valid => continue,
                PointState::Refused { .. } => {
                    self.consequences.push_back(Consequence::PointRecovered { point });
                }
                PointState::Unread | PointState::Suspect { .. } => {}
            }
            self.point_states.set_valid(point);
            self.update_poll_modes([point], now);
        }

        let plan = self.scheduler.plan_number();
        if plan != self.reported_plan {
            self.reported_plan = plan;
            let stretch = self.scheduler.stretch();
            self.consequences.push_back(Consequence::PlanChanged { stretch });
        }
    }

    /// The controller has rejected a read. [`request_ended`](Self::request_ended) follows.
    pub(crate) fn read_rejected(&mut self, frame: &[usize], fault: &Fault, now: Duration) {
        let is_new = !matches!(self.point_state(frame[0]), PointState::Refused { .. });
        if let Some(point) = self.point_states.rejected(frame, fault.kind, now) {
            let detail = fault.detail.as_str().into();
            self.consequences.push_back(Consequence::PointRefused { point, detail, is_new });
        }
        self.update_poll_modes(frame.iter().copied(), now);
    }

    /// A read or a write has ended.
    pub(crate) fn request_ended(
        &mut self,
        station: usize,
        fault: Option<&Fault>,
        took: Duration,
        now: Duration,
    ) {
        match fault {
            Some(fault) if !fault.is_rejection() => {
                self.stations.request_missed(station, took, now);
                self.missed(station, fault, now);
            }
            _ => self.answered(station, now),
        }
    }

    /// These points of a [`Work::Poll`] have been read. Its other points stay due.
    pub(crate) fn poll_succeeded(&mut self, read: &[usize], now: Duration) {
        let usable = read.iter().copied().filter(|&point| self.is_usable(point, read));
        self.scheduler.record_read(&usable.collect::<Vec<_>>(), now);
    }

    /// This point may have changed, as after a write, so it has to be read soon, whatever its period.
    pub(crate) fn point_outdated(&mut self, point: usize, now: Duration) {
        self.scheduler.read_soon(point, now);
    }

    /// A read has found a value that is worth announcing at this point.
    pub(crate) fn point_moved(&mut self, point: usize, now: Duration) {
        if !self.points[point].is_ticking {
            self.scheduler.record_move(point, now);
        }
    }

    /// A write may have set the station's program going, which shows first in its bits.
    pub(crate) fn station_written(&mut self, station: usize) {
        for point in self.points_of(station).filter(|&point| self.points[point].is_bit) {
            self.scheduler.read_first(point);
        }
    }

    /// A release has been recorded, before its press or by an earlier run. It is due at once,
    /// until [`pressed`](Self::pressed) postpones it.
    pub(crate) fn release_recorded(&mut self, pulse: Pulse) {
        self.releases.add(pulse);
    }

    /// The press of a pulse of this length has been sent, and may have been applied.
    pub(crate) fn pressed(&mut self, pulse: Pulse, length: Duration, now: Duration) {
        self.releases.set_due(pulse, now + length);
    }

    pub(crate) fn release_failed(&mut self, pulse: Pulse, now: Duration) {
        self.releases.failed(pulse, now);
    }

    /// The release has been acknowledged, or the press was not applied. Returns whether a release
    /// was pending.
    pub(crate) fn pulse_ended(&mut self, pulse: Pulse) -> bool {
        self.releases.remove(pulse)
    }

    pub(crate) fn action_paused(&mut self, action: PausedAction) {
        self.paused_actions.add(action);
    }

    /// An action's pause is over, whether the action goes on or is given up.
    pub(crate) fn pause_ended(&mut self, action: PausedAction) {
        self.paused_actions.remove(action);
    }

    fn answered(&mut self, station: usize, now: Duration) {
        let was_live = self.liveness(station) == Liveness::Live;
        self.stations.request_answered(station, now);
        if !was_live {
            self.update_poll_modes(self.points_of(station), now);
        }
        self.consequences.push_back(Consequence::Online { station });
    }

    fn missed(&mut self, station: usize, fault: &Fault, now: Duration) {
        if fault.kind == FaultKind::PortLost {
            self.consequences.push_back(Consequence::PortLost { detail: fault.detail.clone() });
        } else if self.liveness(station) == Liveness::Silent {
            self.forget_points(self.points_of(station), now);
            let detail = fault.detail.as_str().into();
            self.consequences.push_back(Consequence::Offline { station, detail });
        } else {
            self.update_poll_modes(self.points_of(station), now);
        }
    }

    /// Stops polling an offline station's points. The station may come back with another program,
    /// so what has been learned about them no longer holds.
    fn forget_points(&mut self, points: Range<usize>, now: Duration) {
        for point in points {
            self.point_states.set_unread(point);
            self.scheduler.set_mode(point, PollMode::Off, now);
        }
    }

    fn update_poll_modes(&mut self, points: impl IntoIterator<Item = usize>, now: Duration) {
        for point in points {
            let Point { station, tags, .. } = &self.points[point];
            let mode =
                poll_mode(self.liveness(*station), self.point_state(point), !tags.is_empty());
            self.scheduler.set_mode(point, mode, now);
        }
    }

    fn points_of(&self, station: usize) -> Range<usize> {
        let first = |station| self.points.partition_point(|point| point.station < station);
        first(station)..first(station + 1)
    }
}

/// The time from `now` until `due`, which is without end if nothing is due.
fn time_until(due: Option<Duration>, now: Duration) -> Duration {
    due.map_or(Duration::MAX, |due| due.saturating_sub(now))
}

/// How a point is polled, given what is known about it and its station.
fn poll_mode(station: Liveness, point: PointState, has_tags: bool) -> PollMode {
    use Liveness::{Doubtful, Live, Silent};
    use PointState::{Refused, Suspect, Unread, Valid};
    match (station, point) {
        (Silent, _) | (_, Refused { .. }) => PollMode::Off,
        (Live, Unread | Valid) if !has_tags => PollMode::Companion,
        _ if !has_tags => PollMode::Off,
        (Doubtful, Unread) => PollMode::Off,
        (Doubtful, _) | (_, Suspect { .. }) => PollMode::Suspended,
        (Live, Unread | Valid) => PollMode::Polled,
    }
}
