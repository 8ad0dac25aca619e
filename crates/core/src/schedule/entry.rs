//! What the schedule knows about one address.

use std::{sync::Arc, time::Duration};

use super::activity::Activity;
use super::plan::StationLane;
use crate::Cost;

/// How far ahead the deadlines of automatic entries count. Reading early cannot gain more time
/// than a bit's bound.
pub(super) const HORIZON: Duration = Duration::from_secs(3);
/// A bound's reserve for a write that comes in between. A twentieth of the bound is added to it.
const BOUND_MARGIN: Duration = Duration::from_millis(200);

/// How often an entry is to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Pace {
    /// Once in each such period. Zero is as often as the line allows.
    Every(Duration),
    /// As its moves call for, and never less often than `bound`.
    Auto { bound: Duration },
}

/// Whether and how an entry is polled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PollMode {
    /// Read at its period.
    Polled,
    /// Temporarily not polled. It still counts as demand, which keeps the plan steady.
    Suspended,
    /// Read only together with an entry that names it as its companion.
    Companion,
    /// Not read at all.
    Off,
}

impl PollMode {
    pub(super) fn is_demand(self) -> bool {
        matches!(self, Self::Polled | Self::Suspended)
    }
}

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) lane: StationLane,
    pub(super) cost: Cost,
    /// `None` for an eager entry. An automatic entry has its longest period here.
    pub(super) period: Option<Duration>,
    pub(super) auto: Option<Box<Auto>>,
    /// An entry of the same lane that is read just before this one, in the same frame.
    pub(super) companion: Option<usize>,
    /// The entries of its lane and its period that are never read without it, including itself.
    pub(super) group: Option<Arc<[usize]>>,
    pub(super) mode: PollMode,
    /// From when the entry may be read, on the schedule's clock.
    pub(super) due: Duration,
    /// By when it should have been read. The earliest deadline goes first.
    pub(super) deadline: Duration,
    /// Orders entries by when they were last read.
    pub(super) read_order: u64,
    /// The round in which an eager entry has its next turn.
    pub(super) round: u64,
    pub(super) measured: MeasuredPeriod,
}

/// What only an automatic entry has.
#[derive(Debug)]
pub(super) struct Auto {
    pub(super) bound: Duration,
    /// The longest period that safely keeps the bound.
    pub(super) longest_period: Duration,
    pub(super) activity: Activity,
    /// A write may have changed it.
    pub(super) goes_first: bool,
}

impl Auto {
    pub(super) fn new(bound: Duration, index: usize) -> Self {
        let mut longest_period = bound - margin(bound);
        // Entries that were read in one burst would reach a long bound in one burst, and that
        // would only show when it is too late. Periods that differ spread them out.
        if bound > HORIZON {
            longest_period -= longest_period * (index % 16) as u32 / 40;
        }
        Self { bound, longest_period, activity: Activity::STILL, goes_first: false }
    }

    /// By how much a read may be late for its deadline.
    pub(super) fn margin(&self) -> Duration {
        margin(self.bound)
    }
}

fn margin(bound: Duration) -> Duration {
    (BOUND_MARGIN + bound / 20).min(bound / 2)
}

/// The measured time between an entry's reads.
#[derive(Debug, Default)]
pub(super) struct MeasuredPeriod {
    pub(super) last_read: Duration,
    reads: u32,
    mean: f64,
}

impl MeasuredPeriod {
    pub(super) fn record(&mut self, now: Duration) {
        // The first read is out of step with the later ones, so its interval is left out.
        if let Some(intervals) = self.reads.checked_sub(1).filter(|&count| count > 0) {
            let interval = (now - self.last_read).as_secs_f64();
            self.mean += (interval - self.mean) / f64::from(intervals.min(64));
        }
        self.last_read = now;
        self.reads = self.reads.saturating_add(1);
    }

    pub(super) fn has_reads(&self) -> bool {
        self.reads > 0
    }

    pub(super) fn mean(&self) -> Option<Duration> {
        (self.reads > 2).then(|| Duration::from_secs_f64(self.mean))
    }
}

impl Entry {
    pub(super) fn goes_first(&self) -> bool {
        self.auto.as_ref().is_some_and(|auto| auto.goes_first)
    }

    /// Orders the eager entries that are not due.
    pub(super) fn turn(&self) -> (u64, u64) {
        (self.round, self.read_order)
    }

    /// The latest multiple of the period that is not after `clock`. As all entries are on this
    /// grid, those with related periods fall due together and share frames.
    pub(super) fn period_start(&self, clock: Duration) -> Duration {
        let into_period = self.period.map_or(0, |period| clock.as_nanos() % period.as_nanos());
        clock - Duration::from_nanos_u128(into_period)
    }
}
