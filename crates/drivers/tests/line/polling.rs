//! Poll periods, staleness and subscriptions.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use a2gw_core::{Event, Gateway, Quality, Scaling};
use alpha2::{Address, Value};
use alpha2_sim::Action;
use jiff::Timestamp;
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Setup, address, ms, reads, words};

#[tokio::test(start_paused = true)]
async fn a_tag_waits_and_then_has_its_value_quality_and_time() {
    let mut setup = Setup::new().device(0, 1000, &["AI1"]);
    setup.gateway = Gateway::with_wall_clock(|| "2026-12-21T10:15:02.118Z".parse().unwrap());
    let rig = setup
        .tag("AI1", |_, options| options.scaling = Scaling::new(0.5, -50.0).unwrap())
        .controller(0, |controller| controller.memory.set(address("AI1"), Value::Word(223)))
        .start();
    let waiting = json!({"device": "d0", "tag": "AI1", "value": null, "raw": null,
        "quality": "waiting", "time": null});
    assert_eq!(json!(rig.sample(0, "AI1")), waiting);
    rig.until(|rig| rig.quality(0, "AI1") == Quality::Good).await;
    let read = json!({"device": "d0", "tag": "AI1", "value": 61.5, "raw": 223,
        "quality": "good", "time": "2026-12-21T10:15:02.118Z"});
    assert_eq!(json!(rig.sample(0, "AI1")), read);
}

#[tokio::test(start_paused = true)]
async fn each_tag_is_read_at_its_own_period_and_reads_are_batched() {
    let rig = Setup::new()
        .device(0, 1000, &["CW1", "CW2", "O1", "CW3"])
        .tag("CW3", |_, options| options.poll = ms(5000))
        .settled()
        .await;
    sleep(ms(600_000)).await;
    let log = rig.take_log();
    assert_eq!([reads(&log, 0, "CW1").len(), reads(&log, 0, "CW3").len()], [600, 120]);
    assert_eq!(log.len(), 600);
}

#[tokio::test(start_paused = true)]
async fn an_address_that_two_tags_share_is_read_once() {
    let rig = Setup::new()
        .device(0, 1000, &["CW7", "CW8"])
        .tag("CW8", |target, _| *target = "CW7".parse().unwrap())
        .settled()
        .await;
    sleep(ms(1000)).await;
    let log = rig.take_log();
    assert_eq!(
        log.iter().map(|s| &s.action).collect::<Vec<_>>(),
        [&Action::Read(vec![address("CW7")])]
    );
    assert_eq!(rig.sample(0, "CW8").value(), 7);
}

#[tokio::test(start_paused = true)]
async fn all_284_addresses_refresh_at_the_wire_limit_as_predicted() {
    let all: Vec<_> = Address::all().map(|address| address.to_string()).collect();
    let setup = Setup::new().device(0, 0, &all);
    let predicted = setup.spec.forecast().refresh_time().unwrap();
    let rig = setup.settled().await;
    sleep(ms(300_000)).await;
    let log = rig.take_log();
    let fewest = all.iter().map(|target| reads(&log, 0, target).len()).min().unwrap();
    assert!(300.0 / fewest as f64 <= 1.03 * 1.448, "{fewest} reads");
    let measured = rig.report().refresh_time.unwrap();
    assert!((0.95..1.05).contains(&predicted.div_duration_f64(measured)), "{measured:?}");
    assert!(rig.report().load > 0.98 && !rig.report().overloaded);
}

#[tokio::test(start_paused = true)]
async fn an_overloaded_line_is_reported_and_its_values_stay_good() {
    let rig = Setup::new().device(0, 100, &words(100)).device(1, 100, &words(100)).settled().await;
    assert!(rig.report().overloaded);
    let mut subscription = rig.gateway.subscribe();
    subscription.next().await;
    sleep(ms(60_000)).await;
    assert_eq!(rig.quality(1, "CW100"), Quality::Good);
    assert!(subscription.take_ready().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_value_that_outlives_stale_after_turns_stale() {
    let rig = Setup::new()
        .device(0, 1000, &["CW1"])
        .tag("CW1", |_, options| options.stale_after = Some(ms(1500)))
        .settled()
        .await;
    // The actor is waiting for this reply while the value ages.
    rig.controller(0, |controller| controller.scan = ms(2000));
    assert!(rig.until(|rig| rig.quality(0, "CW1") == Quality::Stale).await < ms(1600));
    rig.until(|rig| rig.quality(0, "CW1") == Quality::Good).await;
}

#[tokio::test(start_paused = true)]
async fn a_dead_actor_leaves_no_value_looking_good() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    rig.actor.abort();
    // Three periods and one timeout after the last read, which was up to a period ago.
    let took = rig.until(|rig| rig.quality(0, "CW1") == Quality::Stale).await;
    assert!((ms(4500)..=ms(5520)).contains(&took), "{took:?}");
}

#[tokio::test(start_paused = true)]
async fn stepping_the_wall_clock_changes_no_cadence() {
    let seconds = Arc::new(AtomicI64::new(0));
    let clock = Arc::clone(&seconds);
    let mut setup = Setup::new().device(0, 1000, &["CW1"]);
    setup.gateway = Gateway::with_wall_clock(move || {
        Timestamp::from_second(clock.load(Ordering::Relaxed)).unwrap()
    });
    let rig = setup.settled().await;
    for step in [1_800_000_000, 86_400] {
        seconds.store(step, Ordering::Relaxed);
        assert_eq!(rig.count_reads(0, "CW1", 20).await, 20);
        let sample = rig.sample(0, "CW1");
        assert_eq!((sample.quality, sample.time.unwrap().as_second()), (Quality::Good, step));
    }
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_that_falls_behind_gets_a_snapshot_and_delays_no_one() {
    let mut count = 0;
    let rig = Setup::new()
        .device(0, 100, &["CW1"])
        .controller(0, |controller| {
            controller.load(move |memory, _| {
                count += 1;
                memory.set(address("CW1"), Value::Word(count));
            });
        })
        .settled()
        .await;
    let mut subscription = rig.gateway.subscribe();
    assert!(matches!(subscription.next().await, Event::Snapshot(_)));
    assert!(matches!(subscription.next().await, Event::Change(_)));
    assert_eq!(rig.count_reads(0, "CW1", 100).await, 1000);
    let Event::Snapshot(devices) = subscription.next().await else { panic!("no snapshot") };
    let Event::Change(change) = subscription.next().await else { panic!("no change") };
    let values = [&devices[0], &change].map(|each| each.samples[0].value().as_i64().unwrap());
    assert_eq!(values[0] + 1, values[1]);
}

#[tokio::test(start_paused = true)]
async fn a_port_keeps_its_pause_between_frames() {
    let mut setup = Setup::new().device(0, 0, &["CW1"]);
    setup.transport.pause = ms(300);
    let rig = setup.settled().await;
    sleep(ms(10_000)).await;
    let starts = reads(&rig.take_log(), 0, "CW1");
    // The exchange itself takes 49 ms.
    assert!(starts.len() > 20 && starts.windows(2).all(|pair| pair[1] - pair[0] >= ms(349)));
}

#[tokio::test(start_paused = true)]
async fn an_idle_a_silent_or_a_noisy_line_is_never_taken_for_a_stuck_port() {
    let every_fault = alpha2_sim::Fault::NAMED.iter().map(|&(_, fault)| fault).collect::<Vec<_>>();
    for (poll, rate, powered) in [(3_600_000, 0.0, true), (1000, 0.0, false), (0, 0.7, true)] {
        let rig = Setup::new().device(0, poll, &words(100)).settled().await;
        rig.line.faults(|faults| (faults.kinds, faults.rate) = (every_fault.clone(), rate));
        rig.controller(0, |controller| controller.powered = powered);
        for _ in 0..3000 {
            sleep(ms(1000)).await;
            assert_eq!(rig.gateway.stuck_port(), None);
        }
    }
}
