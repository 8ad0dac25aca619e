//! Decides what to poll next. It does no I/O and reads no real clock: time is an argument, counted
//! from zero.
//!
//! There is an *entry* for each address. It is due at every multiple of its period, and the
//! earliest deadline goes first. An *eager* entry has no period (`poll = "0s"`), and is read
//! whenever there is time. The schedule has a clock of its own. On an overloaded line that clock
//! runs slow, so that every period stretches by the same factor.
//!
//! An *automatic* entry (`poll = "auto"`) has a *bound* in place of a period: the longest that it
//! may go unread. [`auto`] chooses the frames of a line that has any.

mod activity;
mod auto;
#[cfg(test)]
mod auto_tests;
mod bounds;
mod clock;
mod entry;
pub(crate) mod forecast;
mod plan;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use activity::Unrest;
use clock::Clock;
use entry::{Auto, Entry, MeasuredPeriod};
pub(crate) use entry::{Pace, PollMode};
use plan::{EntryDemand, Plan, StationLane, room};

use crate::driver::FrameFill;
use crate::{Cost, LineModel};

/// However long its period, a value that is missing is fetched about this soon.
const MISSING_VALUE_DEADLINE: Duration = Duration::from_secs(2);

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Next {
    /// Read these entries in one frame.
    Read(Vec<usize>),
    /// Nothing is due before this time, or at all with `None`.
    Idle(Option<Duration>),
}

#[derive(Debug)]
pub(crate) struct Scheduler {
    line: LineModel,
    entries: Vec<Entry>,
    /// Each station's turnaround, as the plan assumes it.
    turnarounds: Vec<Duration>,
    /// `None` when the plan has to be made again, because one of its inputs has changed.
    plan: Option<Plan>,
    /// Counts the plans that have been made.
    plan_count: u64,
    /// By how much the last plan slowed the schedule's clock.
    last_stretch: f64,
    clock: Clock,
    /// The schedule's clock when the last frame was chosen.
    chosen_at: Duration,
    /// The highest `read_order` of any entry.
    last_read_order: u64,
    /// The eager entries are read in rounds, each of them once. This is the one in progress.
    round: u64,
    /// One for each station.
    unrest: Vec<Unrest>,
}

impl Scheduler {
    pub(crate) fn new(line: LineModel, stations: usize) -> Self {
        Self {
            line,
            entries: Vec::new(),
            turnarounds: vec![line.turnaround(); stations],
            plan: None,
            plan_count: 0,
            last_stretch: 1.0,
            clock: Clock::START,
            chosen_at: Duration::ZERO,
            last_read_order: 0,
            round: 0,
            unrest: vec![Unrest::CALM; stations],
        }
    }

    /// Makes room for exactly this many more entries.
    pub(crate) fn reserve(&mut self, entries: usize) {
        self.entries.reserve_exact(entries);
    }

    /// Adds an entry that is not polled yet. Entries are numbered from 0, in the order of adding.
    pub(crate) fn add(&mut self, station: usize, cost: Cost, pace: Pace, companion: Option<usize>) {
        let (period, auto) = match pace {
            Pace::Every(period) => (period, None),
            Pace::Auto { bound } => {
                let auto = Box::new(Auto::new(bound, self.entries.len()));
                (auto.longest_period, Some(auto))
            }
        };
        self.last_read_order += 1;
        self.entries.push(Entry {
            lane: StationLane { station, number: cost.lane },
            cost,
            period: Some(period).filter(|period| !period.is_zero()),
            auto,
            companion,
            group: None,
            mode: PollMode::Off,
            due: Duration::ZERO,
            deadline: Duration::ZERO,
            read_order: self.last_read_order,
            round: self.round,
            measured: MeasuredPeriod::default(),
        });
    }

    /// Keeps these entries in one frame. They must have one lane and one pace, and fit a frame.
    pub(crate) fn join(&mut self, group: &Arc<[usize]>) {
        group.iter().for_each(|&index| self.entries[index].group = Some(Arc::clone(group)));
    }

    pub(crate) fn set_mode(&mut self, index: usize, mode: PollMode, now: Duration) {
        let clock = self.clock.at(now);
        let entry = &mut self.entries[index];
        let before = std::mem::replace(&mut entry.mode, mode);
        if before.is_demand() != mode.is_demand() {
            entry.measured = MeasuredPeriod::default();
            self.plan = None;
            self.read_soon(index, now);
        } else if before == PollMode::Suspended {
            // The reads that it missed while suspended are not made up for.
            entry.due = entry.due.max(entry.period_start(clock));
            entry.deadline = entry.deadline.max(clock);
        }
    }

    /// Makes an entry due at once, whatever its period.
    pub(crate) fn read_soon(&mut self, index: usize, now: Duration) {
        let clock = self.clock.at(now);
        let entry = &mut self.entries[index];
        let latest = match entry.period {
            Some(period) if entry.auto.is_none() => entry.period_start(clock) + period,
            // Its bound still counts from its last read.
            Some(_) if entry.measured.has_reads() => entry.deadline.max(clock),
            Some(period) => clock + period,
            None => Duration::MAX,
        };
        entry.due = entry.period_start(clock);
        entry.deadline = latest.min(clock + MISSING_VALUE_DEADLINE.div_f64(self.last_stretch));
    }

    /// Takes a station's measured turnaround into the plan, if it differs enough to matter.
    pub(crate) fn set_turnaround(&mut self, station: usize, measured: Duration) {
        let planned = &mut self.turnarounds[station];
        if measured.abs_diff(*planned) > *planned / 10 + Duration::from_millis(1) {
            *planned = measured;
            self.plan = None;
        }
    }

    pub(crate) fn next(&mut self, now: Duration) -> Next {
        let plan = self.plan();
        self.clock.set_slowdown(if plan.has_auto { plan.stretch } else { 1.0 }, now);
        if plan.has_backlog()
            && let Some(deadline) = self.polled().map(|(_, entry)| entry.deadline).min()
        {
            self.clock.hold_at(deadline, now);
        }
        self.chosen_at = self.clock.at(now);
        let frame = match plan.has_auto {
            true => self.next_with_auto(now, &plan),
            false => self.next_with_periods(&plan),
        };
        let first_due = || self.polled().map(|(_, entry)| self.clock.when(entry.due)).min();
        frame.map_or_else(|| Next::Idle(first_due()), Next::Read)
    }

    /// The entry with the earliest deadline chooses the lane. Other due entries of that lane join
    /// it, and eager entries fill the room that is left.
    fn next_with_periods(&mut self, plan: &Plan) -> Option<Vec<usize>> {
        let (clock, overloaded) = (self.chosen_at, plan.has_backlog());
        let eager = self.polled().filter(|(_, entry)| entry.period.is_none());
        self.round = self.round.max(eager.map(|(_, entry)| entry.round).min().unwrap_or(0));

        let due = || self.polled().filter(|(_, entry)| entry.due <= clock);
        let eager_not_due = || {
            self.polled()
                .filter(|(_, entry)| !overloaded && entry.period.is_none() && entry.due > clock)
        };
        let leader = due()
            .min_by_key(|(_, entry)| (entry.deadline, entry.read_order))
            .or_else(|| eager_not_due().min_by_key(|(_, entry)| entry.turn()));
        let lane = leader?.1.lane;

        let mut wanted: Vec<_> = due().filter(|(_, entry)| entry.lane == lane).collect();
        wanted.sort_by_key(|(_, entry)| (entry.deadline, entry.read_order));
        // Spare room goes only to eager entries whose turn comes before any in other lanes.
        let others = eager_not_due().filter(|(_, entry)| entry.lane != lane);
        let first_of_others = others.map(|(_, entry)| entry.turn()).min();
        let mut extras: Vec<_> = eager_not_due()
            .filter(|(_, entry)| first_of_others.is_none_or(|first| entry.turn() < first))
            .collect();
        extras.sort_by_key(|(_, entry)| entry.turn());
        Some(self.fill(wanted.into_iter().chain(extras), self.room(lane, plan.frame_time)))
    }

    /// Records that entries of the frame last chosen have been read.
    pub(crate) fn record_read(&mut self, indexes: &[usize], now: Duration) {
        let plan = self.plan();
        for &index in indexes {
            let entry = &mut self.entries[index];
            // Being read early, as another entry's companion, does not move an entry's own
            // schedule.
            let is_early = entry.due > self.chosen_at
                && entry.auto.is_none()
                && (entry.period.is_some() || plan.has_backlog());
            if is_early || !entry.mode.is_demand() {
                continue;
            }
            let period = entry.period.unwrap_or(plan.eager_guarantee);
            if let Some(auto) = &mut entry.auto {
                auto.goes_first = false;
                entry.due = self.chosen_at + period;
                entry.deadline = entry.due;
            } else {
                // A missed period is skipped. With a backlog, the clock waits instead.
                if !plan.has_backlog() {
                    entry.due = entry.period_start(self.chosen_at);
                }
                entry.due += period;
                entry.deadline = entry.due + period;
            }
            self.last_read_order += 1;
            entry.read_order = self.last_read_order;
            // An entry that filled the room that a group could not use has had its next turn. No
            // entry saves up turns, or gives up more than that one.
            entry.round = (entry.round + 1).clamp(self.round + 1, self.round + 2);
            entry.measured.record(now);
        }
    }

    /// The time on the wire of a read of these entries, without the turnaround.
    pub(crate) fn wire_time(&self, indexes: &[usize]) -> Duration {
        let costs = indexes.iter().map(|&index| self.entries[index].cost);
        let bytes: u32 = costs.map(|cost| u32::from(cost.request + cost.reply)).sum();
        self.line.byte_time * (bytes + u32::from(self.line.framing_bytes))
    }

    /// The period that the line is expected to give an entry. For an automatic one, it is the bound.
    pub(crate) fn expected_period(&mut self, index: usize) -> Duration {
        let plan = self.plan();
        let entry = &self.entries[index];
        let asked = entry.auto.as_ref().map(|auto| auto.bound).or(entry.period);
        asked.map_or(plan.eager_period, |asked| asked.mul_f64(plan.stretch))
    }

    /// The measured period of the entry that is read least often.
    pub(crate) fn refresh_time(&self) -> Option<Duration> {
        self.entries.iter().filter_map(|entry| entry.measured.mean()).max()
    }

    /// How many times longer than configured the periods are. It is 1 unless the line is
    /// overloaded.
    pub(crate) fn stretch(&mut self) -> f64 {
        self.plan().stretch
    }

    /// A number that changes whenever the expected periods may have.
    pub(crate) fn plan_number(&mut self) -> u64 {
        self.plan();
        self.plan_count
    }

    fn plan(&mut self) -> Plan {
        let plan = self.plan.unwrap_or_else(|| {
            self.plan_count += 1;
            let demanding = self.entries.iter().filter(|entry| entry.mode.is_demand());
            let demands: Vec<_> = demanding.map(|entry| self.demand_of(entry)).collect();
            Plan::new(&demands, &self.line, |lane| self.overhead(lane))
        });
        self.last_stretch = plan.stretch;
        *self.plan.insert(plan)
    }

    /// An entry's demand includes its companion's bytes, unless the companion is polled at least as
    /// often anyway.
    fn demand_of(&self, entry: &Entry) -> EntryDemand {
        let Entry { lane, mut cost, period, companion, .. } = *entry;
        let companion = companion.map(|index| &self.entries[index]);
        let costs_extra = |other: &&Entry| !other.mode.is_demand() || other.period > period;
        if let Some(extra) = companion.filter(costs_extra) {
            cost.request += extra.cost.request;
            cost.reply += extra.cost.reply;
        }
        EntryDemand { lane, cost, period, is_auto: entry.auto.is_some() }
    }

    /// Fills a frame with `entries` in their order, up to the capacity and to `room` seconds.
    fn fill<'a>(&self, entries: impl Iterator<Item = (usize, &'a Entry)>, room: f64) -> Vec<usize> {
        let mut fill = FrameFill::default();
        let mut frame = Vec::new();
        for (index, entry) in entries {
            if frame.contains(&index) {
                continue;
            }
            let mut new = Vec::new();
            for other in self.read_with(index) {
                if !frame.contains(&other) && !new.contains(&other) {
                    new.push(other);
                }
            }
            let in_time =
                |more: &FrameFill| (self.line.byte_time * more.bytes()).as_secs_f64() <= room;
            match new
                .iter()
                .try_fold(fill, |fill, &i| fill.with(self.entries[i].cost, self.line.capacity))
            {
                Some(more) if frame.is_empty() || in_time(&more) => fill = more,
                // Later entries may fit the room that is too small for a group.
                _ if entry.group.is_some() => continue,
                _ => break,
            }
            frame.extend(new);
        }
        frame
    }

    /// An entry and the others of its group, each after its companion.
    fn read_with(&self, index: usize) -> impl Iterator<Item = usize> {
        let is_readable = |&other: &usize| {
            matches!(self.entries[other].mode, PollMode::Polled | PollMode::Companion)
        };
        let group = self.entries[index].group.as_deref().unwrap_or_default().iter().copied();
        let members = group.filter(move |&other| other != index).chain([index]);
        (members.filter(is_readable))
            .flat_map(|member| self.entries[member].companion.into_iter().chain([member]))
            .filter(is_readable)
    }

    /// Shortens a frame until it is expected to end within `time`.
    pub(crate) fn trim(&self, frame: &mut Vec<usize>, time: Duration) {
        while let Some(&last) = frame.last()
            && self.wire_time(frame) + self.turnarounds[self.entries[last].lane.station] > time
        {
            frame.pop();
        }
    }

    fn polled(&self) -> impl Iterator<Item = (usize, &Entry)> {
        self.entries.iter().enumerate().filter(|(_, entry)| entry.mode == PollMode::Polled)
    }

    fn room(&self, lane: StationLane, frame_time: f64) -> f64 {
        room(frame_time, self.overhead(lane).as_secs_f64())
    }

    /// The time of a read without any addresses.
    fn overhead(&self, lane: StationLane) -> Duration {
        self.wire_time(&[]) + self.turnarounds[lane.station]
    }
}
