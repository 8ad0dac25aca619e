//! The expected values come from "Automatic polling" in docs/line.md, and from the targets in
//! docs/performance.md.

use std::ops::Range;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::tests::{BIT, LINE, WORD, assert_near};
use super::*;

const AUTO_BIT: (Cost, Pace) = (BIT, auto(3));
const AUTO_WORD: (Cost, Pace) = (WORD, auto(15));
const ALARM: (Cost, Pace) = (WORD, auto(1));
const BITS: Range<usize> = 0..176;
const WORDS: Range<usize> = 176..284;
const DOZEN: [usize; 12] = [3, 20, 41, 66, 90, 121, 170, 177, 200, 222, 250, 283];
const OTHER_DOZEN: [usize; 12] = [9, 27, 50, 75, 99, 140, 160, 180, 190, 233, 260, 270];
const FULL_FRAME: f64 = 0.471;

const fn auto(bound: u64) -> Pace {
    Pace::Auto { bound: Duration::from_secs(bound) }
}

fn every(millis: u64) -> Pace {
    Pace::Every(Duration::from_millis(millis))
}

/// Station, kind of entry, and how many are like that.
type Group = (usize, (Cost, Pace), usize);

/// A scheduler, and a plant whose addresses change at random times.
struct Rig {
    scheduler: Scheduler,
    now: Duration,
    random: fastrand::Rng,
    /// The mean seconds between two changes of an address that moves.
    gap: f64,
    /// For each entry, when it changes next.
    next_change: Vec<f64>,
    /// For each entry, when the controller took its value.
    reads: Vec<Vec<f64>>,
    /// When each change happened, and how long it took until the next read of it had arrived.
    delays: Vec<(f64, f64)>,
    frame_times: Vec<f64>,
}

impl Rig {
    fn new(groups: &[Group]) -> Self {
        let mut scheduler = Scheduler::new(LINE, 16);
        for &(station, (cost, pace), count) in groups {
            (0..count).for_each(|_| scheduler.add(station, cost, pace, None));
        }
        let count = scheduler.entries.len();
        (0..count).for_each(|index| scheduler.set_mode(index, PollMode::Polled, Duration::ZERO));
        Self {
            scheduler,
            now: Duration::ZERO,
            random: fastrand::Rng::with_seed(1),
            gap: 1.0,
            next_change: vec![f64::INFINITY; count],
            reads: vec![Vec::new(); count],
            delays: Vec::new(),
            frame_times: Vec::new(),
        }
    }

    /// One of its bits has an alarm, as M4 does.
    fn full() -> Self {
        Self::new(&[(0, AUTO_BIT, 175), (0, (BIT, auto(1)), 1), (0, AUTO_WORD, 108)])
    }

    fn eager() -> Self {
        Self::new(&[(0, (BIT, every(0)), 176), (0, (WORD, every(0)), 108)])
    }

    fn with_gap(self, gap: f64) -> Self {
        Self { gap, ..self }
    }

    fn random_gap(&mut self) -> f64 {
        -self.gap * (1.0 - self.random.f64()).ln()
    }

    fn moving(mut self, entries: impl IntoIterator<Item = usize>) -> Self {
        self.next_change.fill(f64::INFINITY);
        for index in entries {
            self.next_change[index] = self.now.as_secs_f64() + self.random_gap();
        }
        self
    }

    fn step(&mut self) -> Vec<usize> {
        let Next::Read(frame) = self.scheduler.next(self.now) else {
            unreachable!("a line with automatic or eager entries is never idle")
        };
        let took = self.scheduler.wire_time(&frame) + LINE.turnaround();
        self.now += took;
        self.frame_times.push(took.as_secs_f64());
        let reply: u16 = frame.iter().map(|&index| self.scheduler.entries[index].cost.reply).sum();
        let arrived = self.now.as_secs_f64();
        let taken = arrived - (LINE.byte_time * u32::from(reply + 10)).as_secs_f64();
        for &index in &frame {
            self.reads[index].push(taken);
            let mut changes = 0;
            while let at = self.next_change[index]
                && at <= taken
            {
                self.delays.push((at, arrived - at));
                self.next_change[index] += self.random_gap();
                changes += 1;
            }
            // A bit that has changed twice looks the same.
            if self.scheduler.entries[index].cost == BIT && changes % 2 == 0 || changes == 0 {
                continue;
            }
            self.scheduler.record_move(index, self.now);
        }
        self.scheduler.record_read(&frame, self.now);
        frame
    }

    fn run(mut self, seconds: f64) -> Self {
        let until = self.now + Duration::from_secs_f64(seconds);
        while self.now < until {
            self.step();
        }
        self
    }

    /// Runs for `seconds`, and forgets what was measured.
    fn settled(self, seconds: f64) -> Self {
        let mut rig = self.run(seconds);
        rig.reads.iter_mut().for_each(Vec::clear);
        Self { delays: Vec::new(), frame_times: Vec::new(), ..rig }
    }

    /// A write of a CW and its read-back.
    fn write(&mut self) {
        self.now += Duration::from_millis(150);
        BITS.for_each(|index| self.scheduler.read_first(index));
    }

    fn mean_delay(&self) -> f64 {
        self.delays.iter().map(|&(_, delay)| delay).sum::<f64>() / self.delays.len() as f64
    }

    fn period(&self, entry: usize) -> f64 {
        let reads = &self.reads[entry];
        (reads[reads.len() - 1] - reads[0]) / (reads.len() - 1) as f64
    }

    /// The longest that one of these entries has gone unread, since its first read.
    fn longest_gap(&self, entries: impl IntoIterator<Item = usize>) -> f64 {
        let gaps = |index: usize| {
            let reads = &self.reads[index];
            assert!(!reads.is_empty(), "{index} was never read");
            let ends = reads.iter().skip(1).copied().chain([self.now.as_secs_f64()]);
            ends.zip(reads).map(|(end, start)| end - start)
        };
        entries.into_iter().flat_map(gaps).fold(0.0, f64::max)
    }
}

#[track_caller]
fn assert_at_most(actual: f64, limit: f64) {
    assert!(actual <= limit, "{actual} is over {limit}");
}

fn eager_delay() -> f64 {
    let delay = Rig::eager().moving(DOZEN).run(600.0).mean_delay();
    assert_near(delay, 0.85, 0.03);
    delay
}

#[test]
fn a_dozen_that_move_arrive_five_times_sooner() {
    for gap in [0.05, 0.3, 1.0, 2.0, 5.0] {
        let rig = Rig::full().with_gap(gap).moving(DOZEN).settled(60.0).run(600.0);
        assert_at_most(rig.mean_delay(), 0.2 * eager_delay());
        assert_at_most(rig.frame_times.iter().copied().fold(0.0, f64::max), 0.34 * FULL_FRAME);
    }
}

#[test]
fn when_all_move_little_is_lost() {
    for gap in [0.05, 1.0, 5.0] {
        let rig = Rig::full().with_gap(gap).moving(0..284).settled(60.0).run(200.0);
        assert_at_most(rig.mean_delay(), 1.1 * eager_delay());
    }
}

#[test]
fn another_dozen_takes_over_within_10_s() {
    for gap in [0.1, 1.0] {
        let (mut rig, mut delays) = (Rig::full().with_gap(gap), Vec::new());
        for dozen in [DOZEN, OTHER_DOZEN].repeat(20) {
            let on_target = rig.now.as_secs_f64() + 10.0;
            rig = rig.moving(dozen).settled(0.0).run(40.0);
            rig.delays.retain(|(at, _)| (on_target..on_target + 10.0).contains(at));
            delays.push(rig.mean_delay());
        }
        assert_at_most(delays.iter().sum::<f64>() / delays.len() as f64, 0.2 * eager_delay());
    }
}

#[test]
fn what_has_stopped_is_forgotten() {
    let rig = Rig::full().moving(DOZEN).settled(60.0).moving([]).settled(40.0).run(60.0);
    assert_near(rig.period(DOZEN[0]), rig.period(0), 0.05);
    assert_near(rig.period(DOZEN[11]), rig.period(WORDS.start), 0.1);
}

#[test]
fn after_a_write_the_bits_go_first() {
    let mut rig = Rig::full().settled(30.0);
    rig.write();
    let order: Vec<_> = (0..20).flat_map(|_| rig.step()).collect();
    let first_word = order.iter().position(|index| WORDS.contains(index)).unwrap();
    assert!(BITS.clone().all(|bit| order[..first_word].contains(&bit)), "{order:?}");
}

#[test]
fn cyclic_writes_hold_up_neither_moving_words_nor_bounds() {
    let mut rig = Rig::full().moving(DOZEN).settled(30.0);
    for round in 0..1000 {
        rig.write();
        rig = rig.run(0.1 + 0.1 * f64::from(round % 7));
    }
    assert_at_most(rig.period(DOZEN[11]), 1.448);
    assert_at_most(rig.longest_gap(BITS), 3.0);
    assert_at_most(rig.longest_gap(WORDS), 15.0);
    assert_at_most(rig.frame_times.iter().copied().fold(0.0, f64::max), 0.34 * FULL_FRAME);
}

#[test]
fn two_full_stations_keep_their_bounds_and_have_time_for_what_moves() {
    let station = |number| [(number, AUTO_BIT, 176), (number, AUTO_WORD, 108)];
    let rig = Rig::new(&[station(0), station(1)].concat()).moving(DOZEN).settled(30.0).run(300.0);
    assert_at_most(rig.longest_gap(BITS.chain(284..460)), 3.0);
    // With `poll = "0s"`, a round takes 2.9 s, and a change waits for half of that.
    assert_at_most(rig.mean_delay(), 0.6 * 1.448);
}

#[test]
fn a_restless_display_does_not_take_the_line_from_a_dozen() {
    let display = (Cost { lane: 2, request: 0, reply: 50 }, auto(15));
    let rig = Rig::new(&[(0, AUTO_BIT, 176), (0, AUTO_WORD, 108), (0, display, 1)]);
    let rig = rig.moving(DOZEN.into_iter().chain([284])).settled(30.0).run(300.0);
    assert_at_most(2.0 * rig.period(DOZEN[0]), rig.period(284));
    assert_at_most(rig.period(284), 1.0);
}

#[test]
fn fields_that_cost_nothing_are_all_read_with_their_frame() {
    let field = |lane| (0, (Cost { lane, request: 0, reply: 0 }, auto(15)), 16);
    let fixed = [(1, (WORD, every(300)), 30), (2, (WORD, every(300)), 5)];
    let rig = Rig::new(&[&[field(0), field(1)], &fixed[..]].concat()).moving([0]).run(100.0);
    assert!((0..32).all(|index| rig.reads[index] == rig.reads[index / 16 * 16]));
}

#[test]
fn fixed_periods_keep_their_promises_beside_it() {
    let fixed = [(0, (WORD, every(500)), 5), (1, (WORD, every(2000)), 30), (1, (BIT, every(0)), 2)];
    for moving in [0..0, 0..12, 0..284] {
        let rig = Rig::new(&[&[(0, AUTO_BIT, 176), (0, AUTO_WORD, 108)], &fixed[..]].concat());
        let rig = rig.moving(moving).run(300.0);
        for (entry, period) in [(284, 0.5), (318, 2.0)] {
            // A value is taken up to a request's length after its frame has begun.
            // At the start, fetching the missing values goes first.
            for (at, number) in
                rig.reads[entry].iter().skip_while(|&&at| at < 10.0).zip((10.0 / period) as u32..)
            {
                let into_period = at - f64::from(number) * period;
                assert!((0.0..period + 0.2).contains(&into_period), "{entry} at {at}");
            }
        }
        assert_at_most(rig.longest_gap(BITS), 3.0);
        assert_at_most(rig.period(320), 2.0);
    }
}

#[test]
fn an_overloaded_line_stretches_the_bounds_in_proportion_and_still_favours_what_moves() {
    let station = |number| [(number, AUTO_BIT, 176), (number, AUTO_WORD, 108)];
    let groups: Vec<_> = (0..6).flat_map(station).chain([(0, ALARM, 4)]).collect();
    let mut rig = Rig::new(&groups).moving(DOZEN).settled(100.0).run(600.0);
    let stretch = rig.scheduler.stretch();
    // Six stations' addresses alone need 1.8 times the line, and what moves gets a fifth of it.
    assert!((1.8 / 0.8..3.5).contains(&stretch), "{stretch}");
    for (entries, bound) in [(284..460, 3.0), (460..568, 15.0), (1704..1708, 1.0)] {
        assert_at_most(rig.longest_gap(entries.clone()), bound * stretch);
        assert_at_most(0.4 * bound * stretch, rig.period(entries.start));
    }
    assert_at_most(rig.period(DOZEN[11]), 1.0);
}

#[test]
fn the_forecast_gives_the_bounds_and_the_load_that_they_need() {
    let forecast = |stations| {
        let station = |number| [(number, AUTO_BIT, 176), (number, AUTO_WORD, 108)];
        Rig::new(&(0..stations).flat_map(station).collect::<Vec<_>>()).scheduler.forecast(|_| true)
    };
    let [three, fifteen] = [3, 15].map(Duration::from_secs);
    let one = forecast(1);
    assert_eq!(one.bounds, [(three, (176, three)), (fifteen, (108, fifteen))].into());
    // 176 bits in 3 s and 108 words in 15 s take 28% of the line, before any framing.
    assert!((0.28..0.6).contains(&one.load) && one.stretch == 1.0, "{one:?}");
    assert_eq!(forecast(2).stretch, 1.0);
    let four = forecast(4);
    assert!(four.stretch > 4.0 * 0.28 && four.bounds[&three].1 == three.mul_f64(four.stretch));
}

fn groups() -> impl Strategy<Value = Vec<Group>> {
    let time_switch = (Cost { lane: 1, request: 3, reply: 4 }, auto(15));
    let many = prop_oneof![Just(AUTO_BIT), Just(AUTO_WORD), Just(time_switch)];
    let fixed = (300..10_000_u64).prop_map(|period| (WORD, every(period)));
    let few = prop_oneof![Just(ALARM), fixed];
    let group = prop_oneof![(0..3_usize, many, 1..180_usize), (0..3_usize, few, 1..30_usize)];
    prop::collection::vec(group, 0..6)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 60, ..Default::default() })]

    #[test]
    fn whatever_moves_no_bound_is_broken(groups in groups(), strides: [u8; 3]) {
        let mut rig = Rig::new(&[&[(0, AUTO_BIT, 1)], &groups[..]].concat()).settled(10.0);
        let count = rig.reads.len();
        for stride in strides {
            rig = rig.moving((0..count).step_by(1 + usize::from(stride) % 20)).run(40.0);
        }
        for index in 0..count {
            if rig.scheduler.entries[index].auto.is_some() {
                let bound = rig.scheduler.expected_period(index).as_secs_f64();
                let gap = rig.longest_gap([index]);
prop_assert!(gap <= bound, "{index}: {gap} > {bound}");
            }
        }
    }
}
