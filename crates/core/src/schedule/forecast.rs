//! Predicts what a line will achieve, by running the scheduler in simulated time.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Next, PollMode, Scheduler};

/// How many of the slowest entry's periods are simulated. That is enough for its mean to settle.
const ROUNDS: u32 = 60;
/// By then, every automatic entry counts as moving, and frames have their greatest length.
const AUTO_HORIZON: Duration = Duration::from_secs(20);
/// Keeps a forecast quick when periods range from milliseconds to hours.
const MAX_FRAMES: usize = 3000;

/// What a line will achieve when all its stations answer. It comes from running the real scheduler.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Forecast {
    /// The share of time in which the line is busy, from 0 to 1. With `poll = "auto"` the line is
    /// always busy, and this is the share that the periods and the bounds need.
    pub load: f64,
    /// How many times longer than configured the periods are. It is 1 unless the line is
    /// overloaded.
    pub stretch: f64,
    /// For each configured period: how many addresses have it, and the longest period that one of
    /// them achieves.
    pub periods: BTreeMap<Duration, (usize, Duration)>,
    /// For each bound of the addresses with `poll = "auto"`: how many have it, and the longest that
    /// one of them goes unread.
    #[doc(hidden)]
    pub bounds: BTreeMap<Duration, (usize, Duration)>,
    /// The duration of the longest frame, for which a write may have to wait.
    pub write_wait: Duration,
}

impl Forecast {
    /// The time between two reads of the address that is read least often.
    pub fn refresh_time(&self) -> Option<Duration> {
        self.periods.values().chain(self.bounds.values()).map(|&(_, achieved)| achieved).max()
    }
}

impl Scheduler {
    pub(crate) fn forecast(mut self, is_polled: impl Fn(usize) -> bool) -> Forecast {
        for index in 0..self.entries.len() {
            let mode = if is_polled(index) { PollMode::Polled } else { PollMode::Companion };
            self.set_mode(index, mode, Duration::ZERO);
        }
        let all = (0..self.entries.len()).filter(|&index| is_polled(index));
        let horizon_for = |index: usize| match self.entries[index].auto {
            Some(_) => AUTO_HORIZON,
            None => self.expected_period(index) * ROUNDS,
        };
        let horizon = all.clone().map(horizon_for).max().unwrap_or_default();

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
                    // The worst case for `poll = "auto"` is that everything moves.
                    frame.iter().for_each(|&index| self.record_move(index, now));
                    self.record_read(&frame, now);
                }
            }
        }

        let (mut periods, mut bounds) = (BTreeMap::new(), BTreeMap::new());
        for index in all {
            let expected = self.expected_period(index);
            let entry = &self.entries[index];
            let (row, achieved) = match &entry.auto {
                Some(auto) => (bounds.entry(auto.bound), expected),
                None => {
                    let asked = entry.period.unwrap_or_default();
                    (periods.entry(asked), entry.measured.mean().unwrap_or(expected))
                }
            };
            let (count, slowest) = row.or_insert((0, achieved));
            (*count, *slowest) = (*count + 1, achieved.max(*slowest));
        }
        let plan = self.plan();
        let load = if plan.has_auto && plan.stretch == 1.0 && !periods.contains_key(&Duration::ZERO)
        {
            plan.load.min(1.0)
        } else if now.is_zero() {
            0.0
        } else {
            busy.div_duration_f64(now)
        };
        Forecast { load, stretch: plan.stretch, periods, bounds, write_wait }
    }
}
