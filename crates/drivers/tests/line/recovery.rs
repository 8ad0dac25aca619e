//! Late, duplicated, broken and missing replies.

use a2gw_core::{Event, Outcome, Quality, Status};
use alpha2_sim::{Action, Fault};
use tokio::time::sleep;

use crate::rig::{LINE_CHECK, READ, RUN, Rig, Setup, ms, words};

/// Runs for a while, and fails if any CW n is ever shown with a value other than n.
async fn assert_values_stay_right(rig: &Rig, seconds: u64) {
    let mut subscription = rig.gateway.subscribe();
    subscription.next().await;
    let watch = async {
        loop {
            let Event::Change(change) = subscription.next().await else { panic!("fell behind") };
            for sample in &change.samples {
                assert_eq!(format!("CW{}", sample.value()), sample.tag.address());
            }
        }
    };
    tokio::time::timeout(ms(1000 * seconds), watch).await.unwrap_err();
    let device = rig.gateway.device("d0").unwrap();
    assert!(device.snapshot().samples.iter().all(|sample| sample.quality == Quality::Good));
}

/// A line that polls ten frames in a row, all of the same shape.
async fn with_identical_frames() -> Rig {
    Setup::new().device(0, 2000, &words(100)).settled().await
}

#[tokio::test(start_paused = true)]
async fn a_late_reply_of_the_same_shape_never_reaches_the_cache() {
    for fault in [Fault::Late, Fault::LateResult] {
        for delay in (2400..3000).step_by(50).chain([5100, 7700, 12_000]) {
            let rig = with_identical_frames().await;
            rig.line.faults(|faults| faults.delay = ms(delay));
            rig.plan(READ, fault);
            assert_values_stay_right(&rig, 20).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_old_line_checks_ack_does_not_let_a_late_reply_through() {
    let rig = with_identical_frames().await;
    rig.line.faults(|faults| faults.delay = ms(5200));
    // Two line checks queue up behind the first read. The second one's ACK is so late that it
    // passes for the answer to a third, while another read is still unanswered.
    rig.plan(READ, Fault::Late);
    rig.plan(LINE_CHECK, Fault::Noise);
    rig.plan(LINE_CHECK, Fault::Late);
    assert_values_stay_right(&rig, 40).await;
}

#[tokio::test(start_paused = true)]
async fn a_doubled_reply_does_not_answer_the_next_read() {
    let rig = with_identical_frames().await;
    (0..30).for_each(|_| rig.plan(READ, Fault::Doubled));
    assert_values_stay_right(&rig, 20).await;
    assert_eq!(rig.report().timeouts + rig.report().broken_frames, 0);
}

#[tokio::test(start_paused = true)]
async fn after_a_timeout_or_a_broken_frame_a_line_check_comes_next() {
    for fault in [Fault::Lost, Fault::Cut, Fault::Corrupt] {
        let rig = with_identical_frames().await;
        rig.plan(READ, fault);
        assert_values_stay_right(&rig, 10).await;
        assert_eq!(rig.take_log()[1].action, Action::LineCheck, "{fault:?}");
        assert_eq!(rig.report().timeouts + rig.report().broken_frames, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn reads_are_right_with_the_echo_on() {
    let setup = Setup::new().device(0, 0, &words(100));
    setup.line.faults(|faults| faults.echo = true);
    let rig = setup.settled().await;
    assert_values_stay_right(&rig, 20).await;
    assert_eq!(rig.outcome("CW1", -1).await, Outcome::Confirmed);
    assert_eq!(rig.report().timeouts + rig.report().broken_frames, 0);
}

#[tokio::test(start_paused = true)]
async fn noise_before_every_reply_loses_no_value() {
    let rig = with_identical_frames().await;
    rig.line.faults(|faults| (faults.kinds, faults.rate) = (vec![Fault::Noise], 1.0));
    assert_values_stay_right(&rig, 60).await;
}

#[tokio::test(start_paused = true)]
async fn a_dead_controllers_values_turn_offline_and_their_time_stops() {
    let rig = Setup::new().device(0, 1000, &["CW7", "run"]).settled().await;
    let last = rig.sample(0, "CW7");
    rig.controller(0, |controller| controller.powered = false);
    sleep(ms(60_000)).await;
    let sample = rig.sample(0, "CW7");
    assert_eq!(
        (sample.quality, sample.value(), sample.time),
        (Quality::Offline, 7.into(), last.time)
    );
    assert_eq!(rig.quality(0, "run"), Quality::Offline);
}

#[tokio::test(start_paused = true)]
async fn an_offline_device_tells_silence_from_garbage() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    let says = |words: &'static [&str]| {
        move |rig: &Rig| match rig.status(0) {
            Status::Offline(detail) => words.iter().all(|word| detail.contains(word)),
            _ => false,
        }
    };
    rig.line.faults(|faults| (faults.kinds, faults.rate) = (vec![Fault::Unheard], 1.0));
    rig.until(says(&["silence", "cable", "Other Com", "power", "station 0", "9600 8N1"])).await;
    rig.line.faults(|faults| faults.kinds = vec![Fault::Corrupt]);
    rig.until(says(&["garbage", "9600 8N1", "noise"])).await;
}

#[tokio::test(start_paused = true)]
async fn the_slowest_replies_that_the_manual_allows_are_read() {
    let rig = Setup::new().device(0, 0, &words(82)).settled().await;
    rig.controller(0, |controller| controller.scan = ms(2490));
    rig.line.faults(|faults| {
        (faults.kinds, faults.rate, faults.delay) = (vec![Fault::LateResult], 1.0, ms(2495));
    });
    assert!(rig.count_reads(0, "CW1", 120).await > 15);
    assert_eq!(rig.report().timeouts + rig.report().broken_frames, 0);
}

#[tokio::test(start_paused = true)]
async fn an_old_writes_ack_does_not_pass_for_that_of_a_write_that_never_arrived() {
    for delay in (2500..5500).step_by(20) {
        let mut setup = Setup::new().device(0, 1000, &["run"]);
        setup.spec.timing.write_timeout = ms(60_000);
        let rig = setup.settled().await;
        rig.outcome("run", true).await;
        rig.line.faults(|faults| faults.delay = ms(delay));
        // Each late line check's ACK passes for the next one's, so the answers run one behind.
        (0..2).for_each(|_| rig.plan(LINE_CHECK, Fault::Late));
        rig.outcome("run", true).await;
        rig.outcome("run", true).await;
        rig.plan(RUN, Fault::Unheard);
        assert_ne!(rig.outcome("run", false).await, Outcome::Accepted, "{delay}");
    }
}
