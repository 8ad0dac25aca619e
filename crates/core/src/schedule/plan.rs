//! Sizes frames from the demand on a line. All times here are seconds.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{Cost, LineModel};

/// Frames shorter than this would spend most of the line on framing.
const MIN_FRAME_TIME: f64 = 0.1;
/// The time that a frame has for addresses is at least this many times its overhead. That matters
/// on a slow line.
const MIN_PAYLOAD_RATIO: f64 = 1.2;
/// Frames grow until the load is below this, which leaves time for writes and probes.
const TARGET_LOAD: f64 = 0.8;
/// The share of the line's time that is guaranteed to eager entries. On an overloaded line, the
/// automatic entries that move have such a share too.
const EAGER_SHARE: f64 = 0.2;
/// The share of the line that bounds leave for writes, and for reads that come early.
pub(super) const UNPLANNED_SHARE: f64 = 0.12;
/// On a busy line, a bound has room for this many frames, as a read may have to wait for several.
const FRAMES_PER_BOUND: f64 = 4.0;

/// One [lane](Cost::lane) of one station. Only its entries can share a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StationLane {
    pub(super) station: usize,
    pub(super) number: u8,
}

/// What one entry asks of the line.
pub(super) struct EntryDemand {
    pub(super) lane: StationLane,
    pub(super) cost: Cost,
    pub(super) period: Option<Duration>,
    pub(super) is_auto: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    /// How long a frame should take at most.
    pub(super) frame_time: f64,
    /// The longest frame that still leaves time for all the periodic reads.
    pub(super) max_frame_time: f64,
    pub(super) has_auto: bool,
    /// The share of the line that the periods and the bounds need.
    pub(super) load: f64,
    /// The part of `load` that is not for automatic entries.
    pub(super) fixed_load: f64,
    /// By how much every period is lengthened. It is 1 unless the line is overloaded.
    pub(super) stretch: f64,
    /// The period that [`EAGER_SHARE`] guarantees to eager entries. They are due at this period.
    pub(super) eager_guarantee: Duration,
    /// The period that eager entries can expect, using all the spare time.
    pub(super) eager_period: Duration,
}

/// What one lane asks of the line. All fields but `overhead` are per second.
#[derive(Clone, Copy, Debug, Default)]
struct LaneDemand {
    /// The time that each frame takes without its addresses.
    overhead: f64,
    /// The time that the addresses' bytes take.
    payload_time: f64,
    /// How many frames the requests' bytes would fill.
    request_frames: f64,
    /// How many frames the replies' bytes would fill.
    reply_frames: f64,
    /// How often the lane has to be read: one over its shortest period.
    min_frame_rate: f64,
}

impl LaneDemand {
    fn frames(&self, frame_time: f64) -> f64 {
        let by_time = self.payload_time / room(frame_time, self.overhead);
        by_time.max(self.request_frames).max(self.reply_frames).max(self.min_frame_rate)
    }
}

struct LineDemand(BTreeMap<StationLane, LaneDemand>);

impl LineDemand {
    /// The demand of the entries for which `period` returns a period.
    fn of(
        entries: &[EntryDemand],
        line: &LineModel,
        overhead: impl Fn(StationLane) -> Duration,
        period: impl Fn(&EntryDemand) -> Option<f64>,
    ) -> Self {
        let mut lanes = BTreeMap::<_, LaneDemand>::new();
        for entry in entries {
            let Some(rate) = period(entry).map(f64::recip) else { continue };
            let (request, reply) = (f64::from(entry.cost.request), f64::from(entry.cost.reply));
            let demand = lanes.entry(entry.lane).or_default();
            demand.overhead = overhead(entry.lane).as_secs_f64();
            demand.payload_time += rate * (request + reply) * line.byte_time.as_secs_f64();
            demand.request_frames += rate * request / f64::from(line.capacity);
            demand.reply_frames += rate * reply / f64::from(line.capacity);
            demand.min_frame_rate = demand.min_frame_rate.max(rate);
        }
        Self(lanes)
    }

    /// The load when there is a backlog, so that frames can be filled.
    fn load(&self, frame_time: f64) -> f64 {
        self.0
            .values()
            .map(|lane| lane.payload_time + lane.overhead * lane.frames(frame_time))
            .sum()
    }

    /// The load when each round ends in a partly filled frame.
    fn load_in_rounds(&self, frame_time: f64) -> f64 {
        let frames = |lane: &LaneDemand| {
            (lane.frames(frame_time) / lane.min_frame_rate - 1e-9).ceil() * lane.min_frame_rate
        };
        self.0.values().map(|lane| lane.payload_time + lane.overhead * frames(lane)).sum()
    }

    fn shortest_period(&self) -> f64 {
        self.0.values().map(|demand| demand.min_frame_rate).fold(0.0, f64::max).recip()
    }
}

impl Plan {
    pub(super) fn new(
        entries: &[EntryDemand],
        line: &LineModel,
        overhead: impl Fn(StationLane) -> Duration + Copy,
    ) -> Self {
        let demands = |period: &dyn Fn(&EntryDemand) -> Option<f64>| {
            LineDemand::of(entries, line, overhead, period)
        };
        let own_period = |entry: &EntryDemand| entry.period.map(|period| period.as_secs_f64());
        let periodic = demands(&own_period);
        // A round reads each entry once. With a period of one second, the load equals the seconds
        // that a round takes.
        let eager = demands(&|entry| entry.period.is_none().then_some(1.0));
        let eager_guarantee = eager.load(f64::INFINITY) / EAGER_SHARE;
        let all = demands(&|entry| own_period(entry).or(Some(eager_guarantee)));

        // A frame cannot be interrupted, so none may outlast the shortest period.
        let shortest = periodic.shortest_period();
        let auto = demands(&|entry| own_period(entry).filter(|_| entry.is_auto));
        let longest_frame = shortest.min(auto.shortest_period() / FRAMES_PER_BOUND);
        let max_frame_time = |stretch: f64| (longest_frame * stretch).max(MIN_FRAME_TIME);
        let has_auto = !auto.0.is_empty();
        // A period only has to be kept on average, but a bound every time.
        let load = |frame_time| match has_auto {
            true => all.load_in_rounds(frame_time) / (1.0 - UNPLANNED_SHARE),
            false => all.load(frame_time),
        };
        let stretch = if load(max_frame_time(1.0)) <= 1.0 {
            1.0
        } else {
            let usable = if has_auto { 1.0 - EAGER_SHARE } else { 1.0 };
            let fits = |stretch| load(max_frame_time(stretch)) <= stretch * usable;
            smallest_sufficient(1.0, load(MIN_FRAME_TIME) / usable, fits)
        };

        let mut frame_time = max_frame_time(stretch);
        let affordable = shortest * (1.0 - periodic.load_in_rounds(frame_time));
        let unplanned = if has_auto { UNPLANNED_SHARE } else { 0.0 };
        let meets_target =
            |frame_time| periodic.load_in_rounds(frame_time) + unplanned <= TARGET_LOAD;
        if stretch == 1.0 && meets_target(frame_time) {
            let needed = smallest_sufficient(MIN_FRAME_TIME, frame_time.min(3600.0), meets_target);
            // Eager entries fill the line anyway, and gain from frames up to a whole round.
            frame_time = needed.max(affordable.min(eager.load_in_rounds(f64::INFINITY)) * 1.001);
        }

        // What moves competes with the eager entries for the spare time.
        let spare = if has_auto { 0.0 } else { 1.0 - periodic.load(frame_time) };
        let spare = spare.max(EAGER_SHARE / stretch);
        let fixed = demands(&|entry| {
            own_period(entry).or(Some(eager_guarantee)).filter(|_| !entry.is_auto)
        });
        Self {
            frame_time,
            max_frame_time: affordable.max(frame_time),
            has_auto,
            load: all.load(frame_time),
            fixed_load: fixed.load(frame_time) / stretch,
            stretch,
            eager_guarantee: Duration::from_secs_f64(eager_guarantee),
            eager_period: Duration::from_secs_f64(eager.load(frame_time) / spare),
        }
    }

    /// Whether reads are always overdue, so that the schedule's clock has to wait for them. An
    /// overloaded line with automatic entries slows that clock evenly instead, as a bound has to
    /// hold every time.
    pub(super) fn has_backlog(&self) -> bool {
        self.stretch > 1.0 && !self.has_auto
    }
}

/// The time that a frame with this overhead has for its addresses.
pub(super) fn room(frame_time: f64, overhead: f64) -> f64 {
    (frame_time - overhead).max(MIN_PAYLOAD_RATIO * overhead)
}

/// Bisects for the smallest sufficient value between `low` and `high`. `high` must be sufficient.
fn smallest_sufficient(mut low: f64, mut high: f64, is_sufficient: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..40 {
        let middle = (low * high).sqrt();
        if is_sufficient(middle) { high = middle } else { low = middle }
    }
    high
}
