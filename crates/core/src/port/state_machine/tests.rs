//! The expected values come from docs/line.md, and from "Pulses" in docs/tags.md.

use std::time::Duration;

use super::{Consequence, Liveness, PointState, Pulse, Release, StateMachine, Work};
use crate::port::points::Point;
use crate::schedule::Pace;
use crate::write::WriteSize;
use crate::{Cost, Fault, FaultKind, LineModel, Timing};

/// The α2 at 9600 baud: a byte takes 1.04 ms, and a read costs 23 bytes and about 20 ms.
const LINE: LineModel =
    LineModel::new(Duration::from_nanos(1_041_667), 23, 246, Duration::from_millis(20));
const WORD: Cost = Cost { lane: 0, request: 3, reply: 2 };
const CHECK_TIME: Duration = Duration::from_millis(30);
const WRITE_TIME: Duration = Duration::from_millis(100);
const KEY: Pulse = Pulse { station: 0, tag: 0 };
const OTHER_KEY: Pulse = Pulse { station: 0, tag: 1 };

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn bits(values: usize) -> WriteSize {
    WriteSize { frames: 1, values, ..WriteSize::default() }
}

fn read_time(words: usize) -> Duration {
    LINE.byte_time * (23 + 5 * words as u32) + LINE.turnaround()
}

/// Stands in for the actor and the controllers.
struct Rig {
    machine: StateMachine,
    words_per_station: usize,
    now: Duration,
    /// A write that is always waiting.
    waiting_write: Option<WriteSize>,
    dead_stations: Vec<usize>,
    refused_points: Vec<usize>,
}

impl Rig {
    fn new(stations: usize, words_per_station: usize, period: Duration) -> Self {
        let point = |index| Point {
            station: index / words_per_station,
            cost: WORD,
            pace: Pace::Every(period),
            is_bit: false,
            is_ticking: false,
            tags: [index % words_per_station].into(),
            fault_flag: None,
            partner: None,
            group: None,
        };
        let points = (0..stations * words_per_station).map(point).collect();
        Self {
            machine: StateMachine::new(LINE, Timing::default(), stations, points),
            words_per_station,
            now: Duration::ZERO,
            waiting_write: None,
            dead_stations: Vec::new(),
            refused_points: Vec::new(),
        }
    }

    /// One station that has come online, and for which a poll is always due.
    fn saturated() -> Self {
        Self::new(1, 100, Duration::ZERO).settled()
    }

    fn settled(mut self) -> Self {
        self.run_for(ms(5000));
        self.take_consequences();
        self
    }

    /// Performs the next work, and returns it.
    fn step(&mut self) -> Work {
        let began = self.now;
        let work = self.machine.next_work(began, self.waiting_write);
        match &work {
            Work::Release(release) => {
                self.now += WRITE_TIME;
                self.machine.pulse_ended(release.pulse);
            }
            Work::Resume(paused) => {
                self.now += WRITE_TIME;
                self.machine.pause_ended(*paused);
            }
            Work::Write => self.now += WRITE_TIME,
            Work::Poll(frame) => {
                if self.read(frame) {
                    self.machine.poll_succeeded(frame, self.now);
                }
            }
            Work::Probe(station) => self.probe(*station),
            Work::Bisect(frame) => _ = self.read(frame),
            Work::Retry(point) => _ = self.read(&[*point]),
            Work::Inspect => self.now += read_time(25),
            Work::Idle { until } => self.now = until.unwrap(),
        }
        self.machine.work_ended(&work, self.now - began, self.now);
        work
    }

    fn probe(&mut self, station: usize) {
        let silence = self.silence_of(station);
        let took = if silence.is_some() { self.machine.check_timeout(station) } else { CHECK_TIME };
        self.now += took;
        self.machine.check_ended(station, silence.as_ref(), took, self.now);
    }

    /// Returns whether the read succeeded.
    fn read(&mut self, frame: &[usize]) -> bool {
        let station = frame[0] / self.words_per_station;
        let mut fault = self.silence_of(station);
        let took = if fault.is_some() { Timing::default().timeout } else { read_time(frame.len()) };
        self.now += took;
        if fault.is_none() && frame.iter().any(|point| self.refused_points.contains(point)) {
            let refusal = fault.insert(Fault::new(FaultKind::Refused, "NAK"));
            self.machine.read_rejected(frame, refusal, self.now);
        } else if fault.is_none() {
            self.machine.points_read(frame, took, self.now);
        }
        self.machine.request_ended(station, fault.as_ref(), took, self.now);
        fault.is_none()
    }

    fn silence_of(&self, station: usize) -> Option<Fault> {
        self.dead_stations.contains(&station).then(|| Fault::new(FaultKind::Silence, "silence"))
    }

    fn run_for(&mut self, time: Duration) -> Vec<Step> {
        let end = self.now + time;
        let mut steps = Vec::new();
        while self.now < end {
            let began = self.now;
            let work = self.step();
            steps.push(Step { work, began, took: self.now - began });
        }
        steps
    }

    fn press(&mut self, pulse: Pulse, length: Duration) {
        self.machine.release_recorded(pulse);
        self.machine.pressed(pulse, length, self.now);
    }

    /// All but the routine consequences.
    fn take_consequences(&mut self) -> Vec<Consequence> {
        use Consequence::{Online, PlanChanged};
        let all = std::iter::from_fn(|| self.machine.next_consequence());
        all.filter(|each| !matches!(each, Online { .. } | PlanChanged { .. })).collect()
    }
}

#[derive(Debug)]
struct Step {
    work: Work,
    began: Duration,
    took: Duration,
}

/// The share of the time that the matching work took.
fn share(steps: &[Step], matches: impl Fn(&Work) -> bool) -> f64 {
    let matching = steps.iter().filter(|step| matches(&step.work));
    let time: Duration = matching.map(|step| step.took).sum();
    time.div_duration_f64(steps.iter().map(|step| step.took).sum())
}

#[test]
fn a_station_is_probed_before_it_is_polled_and_comes_online_with_its_first_read() {
    let mut rig = Rig::new(1, 2, ms(1000));
    assert_eq!(rig.step(), Work::Probe(0));
    rig.machine.probe_succeeded(0, rig.now);
    assert_eq!(rig.machine.next_consequence(), None);
    assert_eq!(rig.step(), Work::Poll(vec![0, 1]));
    assert_eq!(rig.machine.next_consequence(), Some(Consequence::PlanChanged { stretch: 1.0 }));
    assert_eq!(rig.machine.next_consequence(), Some(Consequence::Online { station: 0 }));
    assert_eq!(rig.step(), Work::Idle { until: Some(ms(1000)) });
    assert_eq!(rig.machine.age_limit(0), 3 * ms(1000) + Timing::default().timeout);
}

#[test]
fn a_station_with_nothing_to_read_comes_online_with_a_probe_and_is_probed_every_10_s() {
    let mut rig = Rig::new(1, 0, ms(1000));
    assert_eq!(rig.step(), Work::Probe(0));
    rig.machine.probe_succeeded(0, rig.now);
    assert_eq!(rig.machine.next_consequence(), Some(Consequence::Online { station: 0 }));
    assert_eq!(rig.step(), Work::Idle { until: Some(CHECK_TIME + ms(10_000)) });
    assert_eq!(rig.step(), Work::Probe(0));
}

#[test]
fn a_release_goes_before_a_write_and_a_write_before_a_poll() {
    let mut rig = Rig::saturated();
    rig.press(KEY, Duration::ZERO);
    rig.waiting_write = Some(bits(1));
    assert!(matches!(rig.step(), Work::Release(Release { pulse: KEY, .. })));
    assert_eq!(rig.step(), Work::Write);
    rig.waiting_write = None;
    assert!(matches!(rig.step(), Work::Poll(_)));
}

#[test]
fn a_flood_of_writes_gets_about_two_thirds_of_the_line_while_polls_are_due() {
    let mut rig = Rig::saturated();
    rig.waiting_write = Some(bits(1));
    let share = share(&rig.run_for(ms(60_000)), |work| *work == Work::Write);
    assert!((0.64..0.70).contains(&share), "{share}");
}

#[test]
fn writes_get_the_whole_line_while_nothing_else_is_due() {
    let mut rig = Rig::new(1, 1, ms(60_000));
    rig.step();
    rig.step();
    rig.waiting_write = Some(bits(1));
    assert!(rig.run_for(ms(5000)).iter().all(|step| step.work == Work::Write));
}

#[test]
fn a_poll_is_trimmed_to_end_before_a_pulse_does() {
    let mut rig = Rig::saturated();
    let due = rig.now + ms(100);
    rig.press(KEY, ms(100));
    // Ten words take 96 ms, and eleven take 101 ms.
    assert!(matches!(rig.step(), Work::Poll(frame) if frame.len() == 10));
    assert_eq!(rig.step(), Work::Idle { until: Some(due) });
    assert_eq!(rig.step(), Work::Release(Release { pulse: KEY, due, is_retry: false }));
}

#[test]
fn a_write_or_a_probe_that_would_stretch_a_pulse_waits() {
    let mut rig = Rig::new(2, 0, ms(1000));
    assert_eq!(rig.step(), Work::Probe(0));
    let due = rig.now + ms(200);
    rig.press(KEY, ms(200));
    assert_eq!(rig.machine.next_work(rig.now, Some(bits(1))), Work::Write);
    rig.waiting_write = Some(bits(40));
    assert_eq!(rig.step(), Work::Idle { until: Some(due) });
    assert!(matches!(rig.step(), Work::Release(_)));
    assert_eq!(rig.step(), Work::Write);
    rig.waiting_write = None;
    assert_eq!(rig.step(), Work::Probe(1));
}

#[test]
fn a_release_goes_before_a_read_back_only_if_that_would_delay_it() {
    let mut rig = Rig::saturated();
    rig.press(KEY, ms(100));
    assert_eq!(rig.machine.release_before_read_back(1, rig.now), None);
    assert!(rig.machine.release_before_read_back(40, rig.now).is_some());
}

#[test]
fn a_failing_release_is_retried_ever_more_slowly_and_holds_nothing_back() {
    let mut rig = Rig::new(1, 0, ms(1000));
    rig.step();
    rig.press(KEY, Duration::ZERO);
    for delay in [100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000] {
        rig.machine.release_failed(KEY, rig.now);
        assert!(rig.machine.has_time_to_write(bits(80), rig.now));
        let due = rig.now + ms(delay);
        let retry = Work::Release(Release { pulse: KEY, due, is_retry: true });
        assert_eq!(rig.machine.next_work(due, None), retry);
    }
}

#[test]
fn a_release_waits_for_its_station_and_then_goes_first() {
    let mut rig = Rig::new(1, 1, ms(1000));
    rig.machine.release_recorded(KEY);
    assert_eq!(rig.step(), Work::Probe(0));
    assert!(matches!(rig.step(), Work::Release(_)));
    assert_eq!(rig.machine.pulses().count(), 0);
}

#[test]
fn a_stop_shortens_pulses_to_half_a_second_and_starts_no_release_after_2_s() {
    let mut rig = Rig::saturated();
    rig.press(KEY, ms(60_000));
    rig.press(OTHER_KEY, ms(300));
    let stop = rig.now;
    let release = |pulse, after| Some(Release { pulse, due: stop + ms(after), is_retry: false });

    let mut releases = rig.machine.final_releases(stop);
    assert_eq!(releases.next(stop), release(OTHER_KEY, 300));
    assert_eq!(releases.next(stop + ms(1999)), release(KEY, 500));

    let mut releases = rig.machine.final_releases(stop);
    releases.next(stop);
    assert_eq!(releases.next(stop + ms(2000)), None);
}

#[test]
fn a_miss_stops_the_polls_and_three_misses_make_a_station_offline() {
    let mut rig = Rig::saturated();
    rig.dead_stations.push(0);
    assert!(matches!(rig.step(), Work::Poll(_)));
    assert_eq!(rig.step(), Work::Probe(0));
    assert_eq!((rig.machine.liveness(0), rig.take_consequences()), (Liveness::Doubtful, vec![]));
    assert_eq!(rig.step(), Work::Probe(0));
    let offline = Consequence::Offline { station: 0, detail: "silence".into() };
    assert_eq!(rig.take_consequences(), [offline]);
    assert_eq!(rig.machine.point_state(0), PointState::Unread);
}

#[test]
fn silent_stations_take_7_percent_of_the_line() {
    let mut rig = Rig::new(4, 100, Duration::ZERO);
    rig.dead_stations = vec![1, 2, 3];
    rig.run_for(ms(30_000));
    let share = share(&rig.run_for(ms(600_000)), |work| matches!(work, Work::Probe(_)));
    assert!((0.065..0.075).contains(&share), "{share}");
}

#[test]
fn a_late_reply_earns_a_probe_with_the_full_timeout() {
    let mut rig = Rig::new(2, 1, ms(1000));
    rig.dead_stations.push(1);
    rig.run_for(ms(10_000));
    assert_eq!(rig.machine.check_timeout(1), Timing::default().probe_timeout);
    rig.machine.late_reply(1, rig.now);
    assert_eq!(rig.machine.check_timeout(1), Timing::default().timeout);
    assert!([rig.step(), rig.step()].contains(&Work::Probe(1)));
}

#[test]
fn bisection_blames_one_point_and_takes_turns_with_polls() {
    let mut rig = Rig::saturated();
    rig.refused_points.push(42);
    let steps = rig.run_for(ms(10_000));
    let is_bisection = |step: &Step| matches!(step.work, Work::Bisect(_));
    assert!(steps.iter().any(is_bisection));
    assert!(!steps.windows(2).any(|pair| pair.iter().all(is_bisection)));
    let refused = |is_new| Consequence::PointRefused { point: 42, detail: "NAK".into(), is_new };
    let consequences = rig.take_consequences();
    assert_eq!(consequences[0], refused(true));
    assert!(consequences[1..].iter().all(|each| *each == refused(false)));
    let valid = (0..100).filter(|&point| rig.machine.point_state(point) == PointState::Valid);
    assert_eq!(valid.count(), 99);
}

#[test]
fn a_refused_point_is_retried_after_2_s_and_then_up_to_a_minute_apart_until_it_recovers() {
    let mut rig = Rig::new(1, 1, ms(1000));
    rig.refused_points.push(0);
    let steps = rig.run_for(ms(200_000));
    let is_read = |step: &&Step| matches!(step.work, Work::Poll(_) | Work::Retry(0));
    let reads: Vec<_> = steps.iter().filter(is_read).collect();
    let delays = reads.windows(2).map(|pair| pair[1].began - pair[0].began - pair[0].took);
    assert_eq!(delays.map(|delay| delay.as_secs()).collect::<Vec<_>>(), [2, 4, 8, 16, 32, 60, 60]);

    rig.take_consequences();
    rig.refused_points.clear();
    rig.run_for(ms(60_000));
    assert_eq!(rig.take_consequences(), [Consequence::PointRecovered { point: 0 }]);
}

#[test]
fn retries_take_at_most_2_percent_of_the_line() {
    let mut rig = Rig::new(1, 100, ms(1000));
    rig.refused_points = (0..100).collect();
    let share = share(&rig.run_for(ms(600_000)), |work| matches!(work, Work::Retry(_)));
    assert!((0.015..=0.02).contains(&share), "{share}");
}

#[test]
fn a_lost_port_is_reported_and_its_stations_are_probed_anew_once_it_is_open() {
    let mut rig = Rig::saturated();
    let fault = Fault::new(FaultKind::PortLost, "unplugged");
    rig.machine.request_ended(0, Some(&fault), ms(1), rig.now);
    assert_eq!(rig.take_consequences(), [Consequence::PortLost { detail: "unplugged".into() }]);
    rig.machine.port_closed(rig.now);
    rig.machine.port_opened(rig.now);
    assert_eq!(rig.machine.point_state(0), PointState::Unread);
    assert_eq!(rig.step(), Work::Probe(0));
}

#[test]
fn polls_resume_after_a_repeated_write_even_if_the_driver_needs_no_line_check() {
    let mut rig = Rig::saturated();
    let not_received = Fault::new(FaultKind::NotReceived, "NAK");
    rig.machine.request_ended(0, Some(&not_received), WRITE_TIME, rig.now);
    rig.machine.request_ended(0, None, WRITE_TIME, rig.now);
    assert!(matches!(rig.step(), Work::Poll(_)));
}

#[test]
fn inspections_take_turns_with_polls_and_wait_for_a_pulse_to_end() {
    let mut rig = Rig::saturated();
    rig.machine.set_inspection_waiting(true);
    let inspected: Vec<_> = (0..6).map(|_| rig.step() == Work::Inspect).collect();
    assert_eq!(inspected, [true, false, true, false, true, false]);

    rig.machine.release_recorded(KEY);
    rig.machine.pressed(KEY, ms(5000), rig.now);
    let mut work = std::iter::repeat_with(|| rig.step());
    let first = work.find(|work| matches!(work, Work::Inspect | Work::Release(_)));
    assert!(matches!(first, Some(Work::Release(_))));
    assert!(work.take(2).any(|work| work == Work::Inspect));
}

#[test]
fn inspections_get_most_of_a_port_whose_only_station_is_dead_and_it_is_still_probed() {
    let mut rig = Rig::new(1, 10, ms(1000));
    rig.dead_stations.push(0);
    rig.run_for(ms(30_000));
    rig.machine.set_inspection_waiting(true);
    let steps = rig.run_for(ms(60_000));
    let inspections = steps.iter().filter(|step| step.work == Work::Inspect);
    assert!(inspections.map(|step| step.took).sum::<Duration>() > ms(45_000));
    assert!(steps.iter().filter(|step| step.work == Work::Probe(0)).count() >= 4);
}
