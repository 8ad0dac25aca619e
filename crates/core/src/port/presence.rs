//! Which stations of a port answer, and when to ask those that do not. No I/O and no clock.

use std::time::Duration;

use crate::Timing;

/// The part of the line that silent stations may take while another one answers.
const PROBE_SHARE: f64 = 0.07;
/// With more silent stations than this, probes get shorter, so that a round takes no longer.
const FULL_PROBES: usize = 8;
/// A silent station is asked at least this often, as far as its share allows.
const LONGEST_REST: Duration = Duration::from_secs(25);
/// The pause between probes while no station answers.
const SHORTEST_REST: Duration = Duration::from_millis(100);
/// A station that has nothing due is still asked this often, so that its status stays true.
const HEARTBEAT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// It answered the last exchange.
    Live,
    /// It did not, or has not been asked yet.
    Doubtful,
    /// It has been given up, and is only probed.
    Silent,
}

#[derive(Clone, Debug)]
struct Station {
    state: State,
    /// Unanswered exchanges in a row.
    misses: u32,
    /// Failed reads and writes in a row, whatever came of the line checks between them.
    failures: u32,
    probe_at: Duration,
    /// It was heard after its probe had ended.
    late: bool,
    /// The measured time in each read for which the line is quiet.
    thinking: Option<Duration>,
}

#[derive(Debug)]
pub(super) struct Presence {
    timing: Timing,
    stations: Vec<Station>,
    /// When the silent stations have earned their next probe.
    silent_turn: Duration,
}

impl Presence {
    /// All stations are in doubt, and due for a probe.
    pub(super) fn new(timing: Timing, count: usize, now: Duration) -> Self {
        let station = Station {
            state: State::Doubtful,
            misses: 0,
            failures: 0,
            probe_at: now,
            late: false,
            thinking: None,
        };
        Self { timing, stations: vec![station; count], silent_turn: now }
    }

    pub(super) fn state(&self, index: usize) -> State {
        self.stations[index].state
    }

    /// The station to probe next, and when.
    pub(super) fn next_probe(&self) -> Option<(Duration, usize)> {
        let due = self.stations.iter().enumerate().map(|(index, station)| {
            let waits_its_turn = station.state == State::Silent && !station.late;
            let turn = if waits_its_turn { self.silent_turn } else { Duration::ZERO };
            (station.probe_at.max(turn), station.probe_at, index)
        });
        due.min().map(|(at, _, index)| (at, index))
    }

    /// How long to wait for a station's answer to a line check.
    pub(super) fn patience(&self, index: usize) -> Duration {
        let Timing { timeout, probe_timeout, .. } = self.timing;
        let station = &self.stations[index];
        if self.stations.len() == 1 || station.late || station.state == State::Live {
            return timeout;
        }
        let short = match station.state {
            State::Silent => {
                probe_timeout * FULL_PROBES as u32
                    / self.count(State::Silent).max(FULL_PROBES) as u32
            }
            _ => probe_timeout.max(2 * station.thinking.unwrap_or_default()),
        };
        short.min(timeout)
    }

    /// A station has answered a line check.
    pub(super) fn checked(&mut self, index: usize, now: Duration) {
        let station = &mut self.stations[index];
        (station.state, station.misses, station.late) = (State::Live, 0, false);
        station.probe_at = now + HEARTBEAT;
    }

    /// A station has answered a read or a write, if only to refuse it.
    pub(super) fn answered(&mut self, index: usize, now: Duration) {
        self.checked(index, now);
        self.stations[index].failures = 0;
    }

    /// A line check that took `cost` got no answer.
    pub(super) fn missed_check(&mut self, index: usize, cost: Duration, now: Duration) {
        let shared = self.stations.len() > 1;
        let was_silent = self.state(index) == State::Silent;
        let was_late = std::mem::take(&mut self.stations[index].late);
        // Short probes are spread out, so that a slow controller has a whole timeout to be heard.
        let pause = if shared { self.timing.timeout / 2 } else { Duration::ZERO };
        self.miss(index, now, pause);
        if was_silent && !was_late {
            // Counting from the turn and not from now, waiting for polls does not slow the round.
            let earliest = now.saturating_sub(cost + Duration::from_secs(2));
            let earned = self.silent_turn.max(earliest) + cost.div_f64(PROBE_SHARE);
            self.silent_turn = if self.any_answers() { earned } else { now + SHORTEST_REST };
        }
    }

    /// A read or a write that took `cost` got no sound answer.
    pub(super) fn failed(&mut self, index: usize, cost: Duration, now: Duration) {
        self.stations[index].failures = self.stations[index].failures.saturating_add(1);
        self.miss(index, now, Duration::ZERO);
        // One that answers line checks and nothing else must not keep the line to itself.
        if self.state(index) == State::Silent && self.any_answers() {
            self.stations[index].probe_at = now + cost.div_f64(PROBE_SHARE).min(LONGEST_REST);
        }
    }

    /// A station was heard out of turn. It may be slow, so it is asked again with full patience.
    pub(super) fn heard_late(&mut self, index: usize, now: Duration) {
        let station = &mut self.stations[index];
        if station.state != State::Live && station.failures < self.timing.offline_after {
            (station.late, station.probe_at) = (true, now);
        }
    }

    /// Takes one measurement of a station's thinking time, and returns the smoothed one.
    pub(super) fn thought(&mut self, index: usize, measured: Duration) -> Duration {
        let thinking = &mut self.stations[index].thinking;
        let smoothed = thinking.map_or(measured, |mean| {
            // One late reply must not upset the plan.
            (mean * 7 + measured.min(mean * 2 + Duration::from_millis(10))) / 8
        });
        *thinking.insert(smoothed)
    }

    fn miss(&mut self, index: usize, now: Duration, pause: Duration) {
        let station = &mut self.stations[index];
        station.misses = station.misses.saturating_add(1);
        (station.state, station.probe_at) =
            if station.misses.max(station.failures) >= self.timing.offline_after {
                (State::Silent, now)
            } else {
                (State::Doubtful, now + pause)
            };
    }

    fn any_answers(&self) -> bool {
        self.count(State::Silent) < self.stations.len()
    }

    fn count(&self, state: State) -> usize {
        self.stations.iter().filter(|station| station.state == state).count()
    }
}
