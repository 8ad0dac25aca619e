use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// The α2 at 9600 8N1 with a 10 ms scan.
pub(super) const LINE: LineModel =
    LineModel::new(Duration::from_nanos(1_041_667), 23, 246, Duration::from_millis(20));
pub(super) const BIT: Cost = Cost { lane: 0, request: 3, reply: 1 };
pub(super) const WORD: Cost = Cost { lane: 0, request: 3, reply: 2 };

/// Station, cost, period in milliseconds, and how many entries are like that.
type Group = (usize, Cost, u64, usize);

fn scheduler(groups: &[Group]) -> Scheduler {
    let mut scheduler = Scheduler::new(LINE, 16);
    for &(station, cost, period, count) in groups {
        let pace = Pace::Every(Duration::from_millis(period));
        (0..count).for_each(|_| scheduler.add(station, cost, pace, None));
    }
    scheduler
}

struct Run {
    /// For each entry, when its frames began, in seconds.
    reads: Vec<Vec<f64>>,
    frames: Vec<Vec<usize>>,
}

impl Run {
    fn new(scheduler: &mut Scheduler, seconds: u64) -> Self {
        let count = scheduler.entries.len();
        (0..count).for_each(|index| scheduler.set_mode(index, PollMode::Polled, Duration::ZERO));
        let mut run = Self { reads: vec![Vec::new(); count], frames: Vec::new() };
        let mut now = Duration::ZERO;
        while now < Duration::from_secs(seconds) {
            match scheduler.next(now) {
                Next::Idle(until) => now = until.filter(|&until| until > now).unwrap(),
                Next::Read(frame) => {
                    frame.iter().for_each(|&index| run.reads[index].push(now.as_secs_f64()));
                    now += scheduler.wire_time(&frame) + LINE.turnaround();
                    scheduler.record_read(&frame, now);
                    run.frames.push(frame);
                }
            }
        }
        run
    }

    fn of(groups: &[Group], seconds: u64) -> Self {
        Self::new(&mut scheduler(groups), seconds)
    }

    fn period(&self, entry: usize) -> f64 {
        let reads = &self.reads[entry];
        (reads[reads.len() - 1] - reads[0]) / (reads.len() - 1) as f64
    }

    fn largest_frame(&self) -> usize {
        self.frames.iter().map(Vec::len).max().unwrap()
    }

    /// Whether the entry was read once in every one of its periods.
    fn is_on_time(&self, entry: usize, period: f64) -> bool {
        self.reads[entry].iter().enumerate().all(|(n, at)| (at / period + 1e-9) as usize == n)
    }
}

#[track_caller]
pub(super) fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual / expected - 1.0).abs() <= tolerance, "{actual} is not near {expected}");
}

#[test]
fn periods_do_not_drift() {
    let run = Run::of(&[(0, WORD, 700, 5), (1, BIT, 1000, 20), (1, WORD, 60_000, 30)], 42_000);
    assert_eq!([0, 5, 25].map(|entry| run.reads[entry].len()), [60_000, 42_000, 700]);
    assert!(run.is_on_time(0, 0.7) && run.is_on_time(24, 1.0) && run.is_on_time(54, 60.0));
}

#[test]
fn a_line_with_time_to_spare_uses_short_frames() {
    let run = Run::of(&[(0, WORD, 2000, 100)], 100);
    // Ten words take 96 ms.
    assert_eq!(run.largest_frame(), 10);
    assert!((0..100).all(|entry| run.is_on_time(entry, 2.0)));
}

#[test]
fn frames_grow_only_as_far_as_the_periods_need() {
    let run = Run::of(&[(0, WORD, 1000, 100)], 100);
    assert!((11..30).contains(&run.largest_frame()), "{}", run.largest_frame());
    assert!((0..100).all(|entry| run.is_on_time(entry, 1.0)));
}

#[test]
fn a_full_line_uses_full_frames() {
    for period in [0, 1000] {
        let run = Run::of(&[(0, BIT, period, 176), (0, WORD, period, 108)], 600);
        assert!(run.frames.iter().all(|frame| frame.len() == 82));
        (0..284).for_each(|entry| assert_near(run.period(entry), 1.448, 0.005));
    }
}

#[test]
fn an_overloaded_line_slows_all_in_proportion() {
    let mut scheduler = scheduler(&[(0, WORD, 250, 40), (0, BIT, 1000, 150), (1, WORD, 5000, 100)]);
    let run = Run::new(&mut scheduler, 3000);
    let stretch = run.period(0) / 0.25;
    assert_near(run.period(100), stretch, 0.02);
    assert_near(run.period(250), 5.0 * stretch, 0.02);
    assert_near(scheduler.stretch(), stretch, 0.05);
}

#[test]
fn eager_entries_leave_periods_alone_and_share_the_rest() {
    let run = Run::of(&[(0, BIT, 300, 1), (0, WORD, 0, 100), (1, BIT, 0, 3)], 600);
    assert!(run.is_on_time(0, 0.3));
    assert_near(run.period(1), run.period(103), 0.01);
    assert!(run.period(1) < 1.0, "{}", run.period(1));
}

#[test]
fn a_missing_value_does_not_wait_for_its_period_on_an_overloaded_line() {
    let run = Run::of(&[(0, WORD, 200, 100), (1, WORD, 3_600_000, 1)], 20);
    assert!(run.reads[100].first().is_some_and(|&at| at < 10.0));
}

#[test]
fn a_stall_is_not_made_up_for() {
    let mut scheduler = scheduler(&[(0, WORD, 1000, 1)]);
    Run::new(&mut scheduler, 5);
    let later = Duration::from_millis(60_400);
    assert_eq!(scheduler.next(later), Next::Read(vec![0]));
    scheduler.record_read(&[0], later);
    assert_eq!(scheduler.next(later), Next::Idle(Some(Duration::from_secs(61))));
}

#[test]
fn the_forecast_agrees_with_the_lines_arithmetic() {
    let full = scheduler(&[(0, BIT, 0, 176), (0, WORD, 0, 108)]).forecast(|_| true);
    assert_near(full.refresh_time().unwrap().as_secs_f64(), 1.448, 0.01);
    assert_near(full.write_wait.as_secs_f64(), 0.471, 0.01);
    assert_eq!(full.load, 1.0);
    let light = scheduler(&[(0, WORD, 1000, 1)]).forecast(|_| true);
    assert_near(light.load, 0.049, 0.01);
    assert_eq!(scheduler(&[]).forecast(|_| true).refresh_time(), None);
}

fn groups() -> impl Strategy<Value = Vec<Group>> {
    let cost = prop_oneof![Just(BIT), Just(WORD), Just(Cost { lane: 1, request: 3, reply: 4 })];
    let period = prop_oneof![Just(0), Just(1000), 100..10_000_u64];
    prop::collection::vec((0..3_usize, cost, period, 1..70_usize), 1..5)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 100, ..Default::default() })]

    #[test]
    fn every_frame_fits_and_no_entry_turns_stale(groups in groups()) {
        let mut scheduler = scheduler(&groups);
        let run = Run::new(&mut scheduler, 300);
        for frame in &run.frames {
            let entries = || frame.iter().map(|&index| &scheduler.entries[index]);
            prop_assert!(entries().all(|entry| entry.lane == scheduler.entries[frame[0]].lane));
            prop_assert!(entries().map(|entry| entry.cost.request).sum::<u16>() <= 246);
            prop_assert!(entries().map(|entry| entry.cost.reply).sum::<u16>() <= 246);
        }
        for (index, reads) in run.reads.iter().enumerate() {
            let limit = 3.0 * scheduler.expected_period(index).as_secs_f64() + 2.5;
            let ends = reads.iter().skip(1).chain([&300.0]);
            let longest = ends.zip(reads).map(|(end, start)| end - start).reduce(f64::max);
            prop_assert!(longest.is_some_and(|gap| gap < limit), "{index}: {longest:?} > {limit}");
        }
    }
}

#[test]
fn a_group_is_never_split_and_costs_the_line_next_to_nothing() {
    for period in [0, 1000, 3000] {
        let groups = [(0, BIT, period, 176), (0, WORD, period, 108)];
        let mut joined = scheduler(&groups);
        let pairs: Vec<_> = (0..142).map(|first| [first, 283 - first]).collect();
        pairs.iter().for_each(|&pair| joined.join(&pair.into()));
        let run = Run::new(&mut joined, 600);
        for frame in &run.frames {
            assert!(pairs.iter().all(|[one, other]| frame.contains(one) == frame.contains(other)));
        }
        let alone = Run::of(&groups, 600);
        (0..284).for_each(|entry| assert_near(run.period(entry), alone.period(entry), 0.02));
    }
}

#[test]
fn a_group_that_takes_most_of_a_frame_gets_its_turn_as_often_as_the_rest() {
    let groups = [(0, BIT, 0, 176), (0, WORD, 0, 108)];
    let alone = Run::of(&groups, 600);
    for sizes in [&[80, 20][..], &[60], &[45, 45], &[81]] {
        let (mut joined, mut words) = (scheduler(&groups), 176..);
        sizes.iter().for_each(|&size| joined.join(&words.by_ref().take(size).collect()));
        let run = Run::new(&mut joined, 600);
        (0..284).for_each(|entry| assert_near(run.period(entry), alone.period(entry), 0.01));
    }
}
