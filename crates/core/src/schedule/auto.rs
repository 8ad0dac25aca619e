//! Chooses the frames of a line that has entries with `poll = "auto"`. All times here are seconds.
//!
//! Entries that are due, or [close to their bound](super::bounds), go first. The rest of the line
//! goes by *urgency*: the age of an entry's value, divided by the period that it asks for.

use std::collections::BTreeMap;
use std::time::Duration;

use super::activity::BUSY_PERIOD;
use super::entry::{Auto, Entry};
use super::plan::{Plan, StationLane};
use super::{FrameFill, Scheduler};

/// A still entry asks for this share of the period that keeps its bound, so it seldom gets close.
const REST_FACTOR: f64 = 0.92;
/// A word is read well within its bound while there is time, to notice soon that it has woken.
const MAX_REST_PERIOD: f64 = 6.0;
/// A frame takes at least this many times its overhead. Shorter ones would spend the line on framing.
const MIN_FRAME_RATIO: f64 = 3.1;
/// A line is tight if its bounds and periods need frames of this many times the shortest.
const TIGHT_RATIO: f64 = 1.5;
/// Frames grow so that the still entries get their share, but only up to this share.
const MAX_REST_SHARE: f64 = 0.8;
/// After a write, a bit goes before a busy word that has waited less than this. With no limit,
/// cyclic writes would hold up the words for good.
const HEAD_START_AFTER_WRITE: f64 = 1.0;
/// The same for a still entry, while several others of its station have just woken.
const HEAD_START_IN_UNREST: f64 = 0.3;

/// An entry's claim on the time that is left.
struct Claim {
    index: usize,
    /// The period that it asks for.
    period: f64,
    is_moving: bool,
    /// It is in its lane's reply anyway, as a field of a user-defined frame is.
    is_free: bool,
    urgency: f64,
}

impl Scheduler {
    /// Records that an entry's value has changed. This matters only if the entry is automatic.
    pub(crate) fn record_move(&mut self, index: usize, now: Duration) {
        let (now, entry) = (now.as_secs_f64(), &mut self.entries[index]);
        let Some(auto) = &mut entry.auto else { return };
        if auto.activity.period(now) >= period_at_rest(auto) {
            self.unrest[entry.lane.station].record_waking(now);
        }
        auto.activity.record_move(now);
    }

    /// Puts an automatic entry ahead of the others until it has been read.
    pub(crate) fn read_first(&mut self, index: usize) {
        if let Some(auto) = &mut self.entries[index].auto {
            auto.goes_first = true;
        }
    }

    /// `None` if nothing is due, and no automatic entry is polled at present.
    pub(super) fn next_with_auto(&mut self, now: Duration, plan: &Plan) -> Option<Vec<usize>> {
        let mut claims = self.claims(now.as_secs_f64(), plan);
        let frame_time = self.frame_time(&claims, plan);
        // Where the bounds need long frames, an even share of the rest would crowd out what moves.
        let is_tight = |claim: &Claim| {
            plan.frame_time > TIGHT_RATIO * self.min_frame_time(self.entries[claim.index].lane)
        };
        if claims.iter().any(|claim| claim.is_moving && is_tight(claim)) {
            claims.retain(|claim| {
                claim.is_moving || claim.is_free || self.entries[claim.index].goes_first()
            });
        }
        let due =
            self.due_or_near_bound(frame_time, self.time_for_all(&claims).min(frame_time), plan);
        let lane = match due.first() {
            Some(&leader) => self.entries[leader].lane,
            None => self.most_urgent_lane(&claims, frame_time)?,
        };
        // While another lane waits, the frame is no longer than it has to be.
        let has_spare_room = due.iter().all(|&index| self.entries[index].lane == lane);
        let others =
            claims.iter().filter(|claim| has_spare_room || claim.is_free).map(|claim| claim.index);
        let in_order = due.into_iter().chain(others);
        let entries = in_order.map(|index| (index, &self.entries[index]));
        let of_lane = entries.filter(|(_, entry)| entry.lane == lane);
        Some(self.fill(of_lane, self.room(lane, frame_time)))
    }

    /// The claims of the automatic and the eager entries, the most urgent first.
    fn claims(&self, now: f64, plan: &Plan) -> Vec<Claim> {
        let claim = |(index, entry): (usize, &Entry)| {
            let (period, is_moving) = match (&entry.auto, entry.period) {
                (Some(auto), _) => period_of(auto, now, plan),
                (None, None) => (BUSY_PERIOD, true),
                (None, Some(_)) => return None,
            };
            // This is the age when the frame ends, as an entry that has just been read has none.
            let age =
                now + self.min_frame_time(entry.lane) - entry.measured.last_read.as_secs_f64();
            let head_start = if entry.goes_first() {
                HEAD_START_AFTER_WRITE
            } else if !is_moving && self.unrest[entry.lane.station].is_high(now) {
                HEAD_START_IN_UNREST
            } else {
                0.0
            };
            Some(Claim {
                index,
                period,
                is_moving,
                is_free: entry.cost.request + entry.cost.reply == 0,
                urgency: age / period + head_start / BUSY_PERIOD,
            })
        };
        let mut claims: Vec<_> = self.polled().filter_map(claim).collect();
        claims.sort_by(|one, other| other.urgency.total_cmp(&one.urgency));
        claims
    }

    /// Long enough for what moves and an even share of the rest, as far as the plan allows.
    fn frame_time(&self, claims: &[Claim], plan: &Plan) -> f64 {
        let Some(lane) = claims.first().map(|claim| self.entries[claim.index].lane) else {
            return plan.frame_time;
        };
        let (overhead, shortest) = (self.overhead(lane).as_secs_f64(), self.min_frame_time(lane));
        let (mut moving_time, mut rest_share, mut full) = (0.0, 0.0, 0.0);
        for claim in claims {
            let entry = &self.entries[claim.index];
            let time = self.payload_time(entry);
            let per_frame = self.line.capacity / entry.cost.request.max(entry.cost.reply).max(1);
            full = (overhead + f64::from(per_frame) * time).max(full);
            match claim.is_moving {
                true => moving_time += time * (shortest / claim.period).min(1.0),
                false => rest_share += time / claim.period,
            }
        }
        // A long frame saves framing, but its reply arrives later. The geometric mean is about the
        // best between the two.
        let for_moving = moving_time.min((moving_time * overhead).sqrt());
        let wanted = (overhead + for_moving) / (1.0 - rest_share.min(MAX_REST_SHARE));
        wanted.max(shortest).min(plan.max_frame_time).max(plan.frame_time).min(full)
    }

    /// How long one frame with all these claims would take.
    fn time_for_all(&self, claims: &[Claim]) -> f64 {
        let entries = || claims.iter().map(|claim| &self.entries[claim.index]);
        let overhead = entries().map(|entry| self.overhead(entry.lane)).next().unwrap_or_default();
        overhead.as_secs_f64() + entries().map(|entry| self.payload_time(entry)).sum::<f64>()
    }

    /// The lane whose next frame would save the most delay, which grows with the square of an age.
    /// So one restless display does not take every other frame from a dozen bits.
    fn most_urgent_lane(&self, claims: &[Claim], frame_time: f64) -> Option<StationLane> {
        let mut lanes = BTreeMap::<StationLane, (FrameFill, f64)>::new();
        for claim in claims {
            let entry = &self.entries[claim.index];
            let (fill, worth) = lanes.entry(entry.lane).or_default();
            if let Some(more) = self.with_entry(*fill, entry, frame_time) {
                *fill = more;
                *worth += claim.urgency.powi(2);
            }
        }
        let best = lanes.into_iter().max_by(|(_, (_, one)), (_, (_, other))| one.total_cmp(other));
        best.map(|(lane, _)| lane)
    }

    /// A frame with one more entry, or `None` if that would not fit. A first entry always does.
    pub(super) fn with_entry(
        &self,
        fill: FrameFill,
        entry: &Entry,
        frame_time: f64,
    ) -> Option<FrameFill> {
        let in_time = |more: &FrameFill| {
            self.line.byte_time.as_secs_f64() * f64::from(more.bytes())
                <= self.room(entry.lane, frame_time)
        };
        let more = fill.with(self.demand_of(entry).cost, self.line.capacity);
        more.filter(|more| fill.bytes() == 0 || in_time(more))
    }

    /// The time that an entry adds to a frame.
    pub(super) fn payload_time(&self, entry: &Entry) -> f64 {
        let cost = self.demand_of(entry).cost;
        self.line.byte_time.as_secs_f64() * f64::from(cost.request + cost.reply)
    }

    fn min_frame_time(&self, lane: StationLane) -> f64 {
        MIN_FRAME_RATIO * self.overhead(lane).as_secs_f64()
    }
}

/// The period that an automatic entry asks for, and whether it counts as moving.
fn period_of(auto: &Auto, now: f64, plan: &Plan) -> (f64, bool) {
    let (at_rest, learned) = (period_at_rest(auto) * plan.stretch, auto.activity.period(now));
    (learned.min(at_rest), learned < at_rest)
}

fn period_at_rest(auto: &Auto) -> f64 {
    (REST_FACTOR * auto.longest_period.as_secs_f64()).min(MAX_REST_PERIOD)
}
