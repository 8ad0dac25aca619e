//! Finds the automatic entries that have to be read now, if all are to keep their bounds.
//!
//! Entries that were read in one burst reach their bounds in one burst. So it is not enough to look
//! at each deadline alone: what counts is whether the frames that are needed before it still fit.

use std::collections::BTreeMap;
use std::{iter::successors, time::Duration};

use super::entry::{Auto, Entry, HORIZON};
use super::plan::{Plan, StationLane, UNPLANNED_SHARE};
use super::{FrameFill, Scheduler};

/// Keeps the estimate finite where fixed periods fill the line.
const MIN_AVAILABLE_SHARE: f64 = 0.05;

impl Scheduler {
    /// The entries that cannot wait for a frame that takes `delay`, the most pressing first.
    pub(super) fn due_or_near_bound(&self, frame_time: f64, delay: f64, plan: &Plan) -> Vec<usize> {
        let last = self.last_deadline_at_risk(frame_time, delay, plan);
        let is_near_bound = |entry: &Entry| {
            let is_worth_it =
                |auto: &Auto| earliest_read(auto, entry.deadline) <= self.chosen_at.as_secs_f64();
            Some(entry.deadline) <= last && entry.auto.as_deref().is_some_and(is_worth_it)
        };
        let is_due = |(_, entry): &(_, &Entry)| entry.due <= self.chosen_at || is_near_bound(entry);
        let mut due: Vec<_> = self.polled().filter(is_due).collect();
        // A bound has a margin beyond its deadline, and a period has none.
        let margin = |entry: &Entry| entry.auto.as_deref().map_or(Duration::ZERO, Auto::margin);
        due.sort_by_key(|(_, entry)| (entry.deadline + margin(entry), entry.read_order));
        due.into_iter().map(|(index, _)| index).collect()
    }

    /// Packs the coming reads into frames in the order of their deadlines, to begin after `delay`.
    /// Returns the last deadline whose frame would begin too late.
    fn last_deadline_at_risk(&self, frame_time: f64, delay: f64, plan: &Plan) -> Option<Duration> {
        // Deadlines are on the schedule's clock, by which a frame is shorter on an overloaded line.
        let share = (1.0 - plan.fixed_load - UNPLANNED_SHARE).max(MIN_AVAILABLE_SHARE);
        let speed = plan.stretch * share;
        // The controller takes the values once it has the request, so later in a longer frame.
        let delay = delay + frame_time / 3.0;
        let mut next_begins = self.chosen_at.as_secs_f64() + delay / plan.stretch;
        // For each lane: its last frame, and the deadline that this was opened for.
        let mut last_frames = BTreeMap::<StationLane, (FrameFill, f64)>::new();
        let mut at_risk = None;
        for (deadline, entry, auto) in self.coming_reads() {
            let joined = last_frames.get(&entry.lane).and_then(|&(fill, opened_for)| {
                let fill = self.with_entry(fill, entry, frame_time)?;
                (earliest_read(auto, deadline) <= opened_for).then_some((fill, opened_for))
            });
            let frame = joined.unwrap_or_else(|| {
                if next_begins > deadline.as_secs_f64() {
                    at_risk = Some(deadline);
                }
                next_begins += self.overhead(entry.lane).as_secs_f64() / speed;
                let fill = self.with_entry(FrameFill::default(), entry, frame_time);
                (fill.unwrap_or_default(), deadline.as_secs_f64())
            });
            next_begins += self.payload_time(entry) / speed;
            last_frames.insert(entry.lane, frame);
        }
        // The frame that is sent for that deadline also has to take those just behind it.
        at_risk.map(|deadline| deadline + Duration::from_secs_f64(frame_time / plan.stretch))
    }

    /// Each deadline of an automatic entry up to the [`HORIZON`], the earliest first.
    fn coming_reads(&self) -> Vec<(Duration, &Entry, &Auto)> {
        let mut reads = Vec::new();
        for (_, entry) in self.polled() {
            let Some(auto) = entry.auto.as_deref() else { continue };
            // Reads that have been missed are not made up for.
            let next = |at: &Duration| Some(self.chosen_at.max(*at) + auto.longest_period);
            let deadlines = successors(Some(entry.deadline), next);
            let near = deadlines.take_while(|&at| at <= self.chosen_at + HORIZON);
            reads.extend(near.map(|at| (at, entry, auto)));
        }
        reads.sort_by_key(|&(deadline, ..)| deadline);
        reads
    }
}

/// A read before this time would cost as much as a later one, and gain too little.
fn earliest_read(auto: &Auto, deadline: Duration) -> f64 {
    deadline.as_secs_f64() - auto.longest_period.as_secs_f64() / 3.0
}
