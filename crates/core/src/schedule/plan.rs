//! Sizes frames from the demand on a line. All times here are seconds.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Lane;
use crate::{Cost, LineModel};

/// Frames shorter than this would spend most of the line on framing.
const SHORTEST_FRAME: f64 = 0.1;
/// On a slow line, the shortest frame still carries this much for each second of overhead.
const LEAST_PAYLOAD_RATIO: f64 = 1.2;
/// Frames grow until the load is below this, which leaves time for writes and probes.
const COMFORTABLE_LOAD: f64 = 0.8;
/// The part of the line that entries without a period can count on.
const EAGER_SHARE: f64 = 0.2;

/// What one entry asks of the line.
pub(super) struct Claim {
    pub(super) lane: Lane,
    pub(super) cost: Cost,
    pub(super) period: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    /// How long a frame should take at most.
    frame_time: f64,
    /// By how much every period is lengthened. It is 1 unless the line is overloaded.
    pub(super) stretch: f64,
    /// The period at which entries without one have a claim on the line.
    pub(super) eager_claim: Duration,
    /// The period that they can expect.
    pub(super) eager_period: Duration,
}

/// What one lane asks of the line, in each second.
#[derive(Clone, Copy, Debug, Default)]
struct Demand {
    overhead: f64,
    payload_time: f64,
    request_frames: f64,
    reply_frames: f64,
    /// One over the shortest period.
    visits: f64,
}

impl Demand {
    fn frames(&self, frame_time: f64) -> f64 {
        let by_time = self.payload_time / room(frame_time, self.overhead);
        by_time.max(self.request_frames).max(self.reply_frames).max(self.visits)
    }
}

struct Demands(BTreeMap<Lane, Demand>);

impl Demands {
    /// The demand of those entries to which `period` gives one.
    fn of(
        entries: &[Claim],
        line: &LineModel,
        overhead: impl Fn(Lane) -> Duration,
        period: impl Fn(&Claim) -> Option<f64>,
    ) -> Self {
        let mut lanes = BTreeMap::<_, Demand>::new();
        for entry in entries {
            let Some(rate) = period(entry).map(f64::recip) else { continue };
            let (request, reply) = (f64::from(entry.cost.request), f64::from(entry.cost.reply));
            let demand = lanes.entry(entry.lane).or_default();
            demand.overhead = overhead(entry.lane).as_secs_f64();
            demand.payload_time += rate * (request + reply) * line.byte_time.as_secs_f64();
            demand.request_frames += rate * request / f64::from(line.capacity);
            demand.reply_frames += rate * reply / f64::from(line.capacity);
            demand.visits = demand.visits.max(rate);
        }
        Self(lanes)
    }

    /// The load when there is a backlog, so that frames can be filled.
    fn load(&self, frame_time: f64) -> f64 {
        self.0.values().map(|d| d.payload_time + d.overhead * d.frames(frame_time)).sum()
    }

    /// The load when each round ends in a partly filled frame.
    fn load_in_rounds(&self, frame_time: f64) -> f64 {
        let frames = |d: &Demand| (d.frames(frame_time) / d.visits - 1e-9).ceil() * d.visits;
        self.0.values().map(|d| d.payload_time + d.overhead * frames(d)).sum()
    }

    fn shortest_period(&self) -> f64 {
        self.0.values().map(|demand| demand.visits).fold(0.0, f64::max).recip()
    }
}

impl Plan {
    pub(super) fn new(
        entries: &[Claim],
        line: &LineModel,
        overhead: impl Fn(Lane) -> Duration + Copy,
    ) -> Self {
        let demands =
            |period: &dyn Fn(&Claim) -> Option<f64>| Demands::of(entries, line, overhead, period);
        let own_period = |entry: &Claim| entry.period.map(|period| period.as_secs_f64());
        let periodic = demands(&own_period);
        // At a period of one second, a load is the time of one round.
        let eager = demands(&|entry| entry.period.is_none().then_some(1.0));
        let eager_claim = eager.load(f64::INFINITY) / EAGER_SHARE;
        let all = demands(&|entry| own_period(entry).or(Some(eager_claim)));

        // A frame cannot be interrupted, so none may outlast the shortest period.
        let shortest = periodic.shortest_period();
        let longest_frame = |stretch: f64| (shortest * stretch).max(SHORTEST_FRAME);
        let fits = |stretch| all.load(longest_frame(stretch)) <= stretch;
        let stretch = if fits(1.0) { 1.0 } else { least(1.0, all.load(SHORTEST_FRAME), fits) };

        let mut frame_time = longest_frame(stretch);
        let comfortable = |frame_time| periodic.load_in_rounds(frame_time) <= COMFORTABLE_LOAD;
        if stretch == 1.0 && comfortable(frame_time) {
            let needed = least(SHORTEST_FRAME, frame_time.min(3600.0), comfortable);
            let harmless = shortest * (1.0 - periodic.load_in_rounds(frame_time));
            // Eager entries fill the line anyway, and gain from frames up to a whole round.
            frame_time = needed.max(harmless.min(eager.load_in_rounds(f64::INFINITY)) * 1.001);
        }

        let spare = (1.0 - periodic.load(frame_time)).max(EAGER_SHARE / stretch);
        Self {
            frame_time,
            stretch,
            eager_claim: Duration::from_secs_f64(eager_claim),
            eager_period: Duration::from_secs_f64(eager.load(frame_time) / spare),
        }
    }

    /// The time that a frame with this overhead has for its addresses.
    pub(super) fn room(&self, overhead: Duration) -> f64 {
        room(self.frame_time, overhead.as_secs_f64())
    }
}

fn room(frame_time: f64, overhead: f64) -> f64 {
    (frame_time - overhead).max(LEAST_PAYLOAD_RATIO * overhead)
}

/// The least value from `low` on that is `enough`, given that `high` is.
fn least(mut low: f64, mut high: f64, enough: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..40 {
        let middle = (low * high).sqrt();
        if enough(middle) { high = middle } else { low = middle }
    }
    high
}
