//! Decides what to poll next. It has no I/O and no clock: time is an argument, counted from zero.
//!
//! Each entry is due at every multiple of its period, and the earliest deadline goes first. On an
//! overloaded line the schedule's own clock is held back, so that every period stretches alike.

mod forecast;
mod plan;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use forecast::Forecast;
use plan::{Claim, Plan};

use crate::driver::Fill;
use crate::{Cost, LineModel};

/// However long its period, a value that is missing is fetched about this soon.
const MISSING_VALUE_DEADLINE: Duration = Duration::from_secs(2);

/// Entries of one lane can share a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Lane {
    station: usize,
    number: u8,
}

/// An entry's part in the schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Polled,
    /// Not polled for a moment. It still counts as demand, which keeps the plan steady.
    Paused,
    /// Read only with the entry whose companion it is.
    Companion,
    Absent,
}

impl Role {
    fn is_demand(self) -> bool {
        matches!(self, Self::Polled | Self::Paused)
    }
}

#[derive(Debug)]
struct Entry {
    lane: Lane,
    cost: Cost,
    /// `None` for an eager entry, which is read whenever there is time.
    period: Option<Duration>,
    /// An entry of its lane that goes before it in the same frame.
    companion: Option<usize>,
    role: Role,
    due: Duration,
    deadline: Duration,
    /// Orders entries by when they were last read.
    turn: u64,
    pace: Pace,
}

/// The measured time between an entry's reads.
#[derive(Debug, Default)]
struct Pace {
    last_read: Duration,
    reads: u32,
    mean: f64,
}

impl Pace {
    fn record(&mut self, now: Duration) {
        // The first read is out of step with the later ones, so its interval is left out.
        if let Some(intervals) = self.reads.checked_sub(1).filter(|&count| count > 0) {
            let interval = (now - self.last_read).as_secs_f64();
            self.mean += (interval - self.mean) / f64::from(intervals.min(64));
        }
        (self.last_read, self.reads) = (now, self.reads.saturating_add(1));
    }

    fn mean(&self) -> Option<Duration> {
        (self.reads > 2).then(|| Duration::from_secs_f64(self.mean))
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// Read these entries in one frame.
    Read(Vec<usize>),
    /// Nothing is due before this time, if ever.
    Idle(Option<Duration>),
}

#[derive(Debug)]
pub(crate) struct Scheduler {
    line: LineModel,
    entries: Vec<Entry>,
    /// Each station's thinking time, as the plan assumes it.
    thinking: Vec<Duration>,
    /// `None` when something that it rests on has changed.
    plan: Option<Plan>,
    /// Counts the plans that have been made.
    plans: u64,
    /// By how much the last plan slowed the schedule's clock.
    last_stretch: f64,
    /// How far overload has held the schedule's clock back.
    slip: Duration,
    /// The schedule's clock when the last frame was chosen.
    chosen_at: Duration,
    turns: u64,
}

impl Scheduler {
    pub(crate) fn new(line: LineModel, stations: usize) -> Self {
        Self {
            line,
            entries: Vec::new(),
            thinking: vec![line.turnaround(); stations],
            plan: None,
            plans: 0,
            last_stretch: 1.0,
            slip: Duration::ZERO,
            chosen_at: Duration::ZERO,
            turns: 0,
        }
    }

    /// Adds an absent entry. Entries are numbered from 0, in the order of adding.
    pub(crate) fn add(
        &mut self,
        station: usize,
        cost: Cost,
        period: Duration,
        companion: Option<usize>,
    ) {
        self.turns += 1;
        self.entries.push(Entry {
            lane: Lane { station, number: cost.lane },
            cost,
            period: Some(period).filter(|period| !period.is_zero()),
            companion,
            role: Role::Absent,
            due: Duration::ZERO,
            deadline: Duration::ZERO,
            turn: self.turns,
            pace: Pace::default(),
        });
    }

    pub(crate) fn set_role(&mut self, index: usize, role: Role, now: Duration) {
        let clock = self.clock(now);
        let entry = &mut self.entries[index];
        let before = std::mem::replace(&mut entry.role, role);
        if before.is_demand() != role.is_demand() {
            entry.pace = Pace::default();
            self.plan = None;
            self.hurry(index, now);
        } else if before == Role::Paused {
            // What it missed is not made up for.
            entry.due = entry.due.max(entry.period_start(clock));
            entry.deadline = entry.deadline.max(clock);
        }
    }

    /// Has an entry read soon, whatever its period.
    pub(crate) fn hurry(&mut self, index: usize, now: Duration) {
        let clock = self.clock(now);
        let entry = &mut self.entries[index];
        entry.due = entry.period_start(clock);
        entry.deadline = clock + MISSING_VALUE_DEADLINE.div_f64(self.last_stretch);
        if let Some(period) = entry.period {
            entry.deadline = entry.deadline.min(entry.due + period);
        }
    }

    /// Takes a station's measured thinking time into the plan, if it differs enough to matter.
    pub(crate) fn set_thinking(&mut self, station: usize, measured: Duration) {
        let planned = &mut self.thinking[station];
        if measured.abs_diff(*planned) > *planned / 10 + Duration::from_millis(1) {
            *planned = measured;
            self.plan = None;
        }
    }

    pub(crate) fn next(&mut self, now: Duration) -> Next {
        let plan = self.plan();
        let overloaded = plan.stretch > 1.0;
        if overloaded && let Some(deadline) = self.polled().map(|(_, e)| e.deadline).min() {
            self.slip += self.clock(now).saturating_sub(deadline);
        }
        let clock = self.clock(now);
        self.chosen_at = clock;

        let due = || self.polled().filter(|(_, entry)| entry.due <= clock);
        let spare_time_users =
            || self.polled().filter(|(_, e)| !overloaded && e.period.is_none() && e.due > clock);
        let leader = due()
            .min_by_key(|(_, entry)| (entry.deadline, entry.turn))
            .or_else(|| spare_time_users().min_by_key(|(_, entry)| entry.turn));
        let Some((_, &Entry { lane, .. })) = leader else {
            return Next::Idle(self.polled().map(|(_, entry)| entry.due + self.slip).min());
        };

        let mut wanted: Vec<_> = due().filter(|(_, entry)| entry.lane == lane).collect();
        wanted.sort_by_key(|(_, entry)| (entry.deadline, entry.turn));
        // Spare room goes only to those who have waited longer than any in another lane.
        let others = spare_time_users().filter(|(_, entry)| entry.lane != lane);
        let others_turn = others.map(|(_, entry)| entry.turn).min().unwrap_or(u64::MAX);
        let mut extras: Vec<_> = spare_time_users().filter(|(_, e)| e.turn < others_turn).collect();
        extras.sort_by_key(|(_, entry)| entry.turn);
        Next::Read(self.fill(wanted.into_iter().chain(extras), plan.room(self.overhead(lane))))
    }

    /// Records that entries of the frame last chosen have been read.
    pub(crate) fn served(&mut self, indexes: &[usize], now: Duration) {
        let plan = self.plan();
        for &index in indexes {
            let entry = &mut self.entries[index];
            // Coming along as a companion does not move its own turn.
            let is_early =
                entry.due > self.chosen_at && (entry.period.is_some() || plan.stretch > 1.0);
            if is_early || !entry.role.is_demand() {
                continue;
            }
            let period = entry.period.unwrap_or(plan.eager_claim);
            // A missed period is skipped, unless the clock is waiting for it.
            if plan.stretch == 1.0 {
                entry.due = entry.period_start(self.chosen_at);
            }
            entry.due += period;
            entry.deadline = entry.due + period;
            self.turns += 1;
            entry.turn = self.turns;
            entry.pace.record(now);
        }
    }

    /// The time that bytes of a frame of these entries take.
    pub(crate) fn wire_time(&self, indexes: &[usize]) -> Duration {
        let costs = indexes.iter().map(|&index| self.entries[index].cost);
        let bytes: u32 = costs.map(|cost| u32::from(cost.request + cost.reply)).sum();
        self.line.byte_time * (bytes + u32::from(self.line.framing_bytes))
    }

    /// The period that the line is expected to give an entry.
    pub(crate) fn expected_period(&mut self, index: usize) -> Duration {
        let plan = self.plan();
        self.entries[index].period.map_or(plan.eager_period, |own| own.mul_f64(plan.stretch))
    }

    /// The measured period of the entry that is read least often.
    pub(crate) fn refresh_time(&self) -> Option<Duration> {
        self.entries.iter().filter_map(|entry| entry.pace.mean()).max()
    }

    /// How many times longer than asked the periods are; 1 unless the line is overloaded.
    pub(crate) fn stretch(&mut self) -> f64 {
        self.plan().stretch
    }

    /// A number that changes whenever the expected periods may have.
    pub(crate) fn plan_number(&mut self) -> u64 {
        self.plan();
        self.plans
    }

    fn plan(&mut self) -> Plan {
        let plan = self.plan.unwrap_or_else(|| {
            self.plans += 1;
            let present = self.entries.iter().filter(|entry| entry.role.is_demand());
            let claims: Vec<_> = present.map(|entry| self.claim(entry)).collect();
            Plan::new(&claims, &self.line, |lane| self.overhead(lane))
        });
        self.last_stretch = plan.stretch;
        *self.plan.insert(plan)
    }

    /// A companion with a period of its own that is as short costs nothing more.
    fn claim(&self, entry: &Entry) -> Claim {
        let Entry { lane, mut cost, period, companion, .. } = *entry;
        let companion = companion.map(|index| &self.entries[index]);
        if let Some(extra) = companion.filter(|c| !c.role.is_demand() || c.period > period) {
            (cost.request, cost.reply) =
                (cost.request + extra.cost.request, cost.reply + extra.cost.reply);
        }
        Claim { lane, cost, period }
    }

    fn fill<'a>(&self, entries: impl Iterator<Item = (usize, &'a Entry)>, room: f64) -> Vec<usize> {
        let mut fill = Fill::default();
        let mut frame = Vec::new();
        for (index, entry) in entries {
            let is_readable =
                |&c: &usize| matches!(self.entries[c].role, Role::Polled | Role::Companion);
            let both = entry.companion.filter(is_readable).into_iter().chain([index]);
            let new: Vec<_> = both.filter(|index| !frame.contains(index)).collect();
            let in_time = |more: &Fill| (self.line.byte_time * more.bytes()).as_secs_f64() <= room;
            match new
                .iter()
                .try_fold(fill, |fill, &i| fill.with(self.entries[i].cost, self.line.capacity))
            {
                Some(more) if frame.is_empty() || in_time(&more) => fill = more,
                _ => break,
            }
            frame.extend(new);
        }
        frame
    }

    /// Shortens a frame until it is expected to end within `time`.
    pub(crate) fn trim(&self, frame: &mut Vec<usize>, time: Duration) {
        while let Some(&last) = frame.last()
            && self.wire_time(frame) + self.thinking[self.entries[last].lane.station] > time
        {
            frame.pop();
        }
    }

    fn polled(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.entries.iter().enumerate().filter(|(_, entry)| entry.role == Role::Polled)
    }

    fn overhead(&self, lane: Lane) -> Duration {
        self.wire_time(&[]) + self.thinking[lane.station]
    }

    fn clock(&self, now: Duration) -> Duration {
        now.saturating_sub(self.slip)
    }
}

impl Entry {
    /// The last multiple of the period. Being on one grid, entries of related periods share frames.
    fn period_start(&self, clock: Duration) -> Duration {
        let into_period = self.period.map_or(0, |period| clock.as_nanos() % period.as_nanos());
        clock - Duration::from_nanos_u128(into_period)
    }
}
