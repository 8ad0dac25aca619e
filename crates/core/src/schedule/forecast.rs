//! Predicts what a line will achieve, by running the scheduler in simulated time.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Next, PollMode, Scheduler};

/// How many of the slowest entry's periods are simulated. That is enough for its mean to settle.
const ROUNDS: u32 = 60;
/// Keeps a forecast quick when periods range from milliseconds to hours.
const MAX_FRAMES: usize = 3000;

/// What a line will achieve when all its stations answer. It comes from running the real scheduler.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The share of time in which the line is busy, from 0 to 1.
    pub load: f64,
    /// How many times longer than configured the periods are. It is 1 unless the line is
    /// overloaded.
    pub stretch: f64,
    /// For each configured period: how many addresses have it, and the longest period that one of
    /// them achieves.
    pub periods: BTreeMap<Duration, (usize, Duration)>,
    /// The duration of the longest frame, for which a write may have to wait.
    pub write_wait: Duration,
}

impl Forecast {
    /// The time between two reads of the address that is read least often.
    pub fn refresh_time(&self) -> Option<Duration> {
        self.periods.values().map(|&(_, achieved)| achieved).max()
    }
}

impl Scheduler {
    pub(crate) fn forecast(mut self, is_polled: impl Fn(usize) -> bool) -> Forecast {
        for index in 0..self.entries.len() {
            let mode = if is_polled(index) { PollMode::Polled } else { PollMode::Companion };
            self.set_mode(index, mode, Duration::ZERO);
        }
        let all = (0..self.entries.len()).filter(|&index| is_polled(index));
        let slowest = all.clone().map(|index| self.expected_period(index)).max();
        let horizon = slowest.unwrap_or_default() * ROUNDS;

        let [mut now, mut busy, mut write_wait] = [Duration::ZERO; 3];
        for _ in 0..MAX_FRAMES {
            match self.next(now) {
                _ if now >= horizon => break,
                Next::Idle(until) => now = until.unwrap_or(horizon),
                Next::Read(frame) => {
                    let time = self.wire_time(&frame) + self.line.turnaround();
                    now += time;
                    busy += time;
                    write_wait = write_wait.max(time);
                    self.record_read(&frame, now);
                }
            }
        }

        let mut periods = BTreeMap::<_, (usize, Duration)>::new();
        for index in all {
            let expected = self.expected_period(index);
            let entry = &self.entries[index];
            let (count, slowest) = periods.entry(entry.period.unwrap_or_default()).or_default();
            *count += 1;
            *slowest = entry.measured.mean().unwrap_or(expected).max(*slowest);
        }
        let load = if now.is_zero() { 0.0 } else { busy.div_duration_f64(now) };
        Forecast { load, stretch: self.stretch(), periods, write_wait }
    }
}
