//! The controller's clock and display, and `clock_sync`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use a2gw_core::{Gateway, Outcome, Quality, Raw};
use a2gw_drivers::alpha2::Target;
use alpha2::Value;
use alpha2_sim::{Action, Controller, Rtc};
use jiff::{Timestamp, tz::TimeZone};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::rig::{Rig, Setup, address, ms};

const MINUTE: u64 = 60_000;

/// A device in central Europe, whose clock shows `shown` while the host's says `host`.
fn setup(host: &str, shown: &str, tags: &[&str]) -> Setup {
    let (host, started): (Timestamp, _) = (host.parse().unwrap(), Instant::now());
    let mut setup = Setup::new().device(0, 10_000, tags).controller(0, |controller| {
        let clock = &mut controller.memory.clock;
        (clock.time, clock.adjust, clock.valid) = (shown.parse().unwrap(), -8, true);
    });
    setup.gateway = Gateway::with_wall_clock(move || host + started.elapsed());
    setup.spec.devices[0].time_zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    setup
}

fn default_setup() -> Setup {
    setup("2026-12-21T10:00:00Z", "2004-05-30T10:11:00", &["clock", "clock_adjust", "display"])
}

/// What the clock has been set to since the last call.
fn settings(rig: &Rig) -> Vec<String> {
    let set = rig.take_log().into_iter().filter_map(|served| match served.action {
        Action::SetClock(Rtc { time, adjust, .. }) => Some(format!("{time} {adjust}")),
        _ => None,
    });
    set.collect()
}

fn garble_the_clock(controller: &mut Controller) {
    controller.odd_replies.insert(0x20, vec![0x04, 0x05, 0x30, 0x10, 0x11]);
}

#[tokio::test(start_paused = true)]
async fn the_clock_and_the_display_are_read() {
    let rig =
        default_setup().controller(0, |c| c.memory.display = "Котёл 1\nFlow 61°C".into()).start();
    sleep(ms(900)).await;
    assert_eq!(rig.sample(0, "clock").value(), "2004-05-30T10:11:00");
    assert_eq!(rig.sample(0, "clock_adjust").raw, Some(Raw::Word(-8)));
    let blank = " ".repeat(12);
    assert_eq!(
        rig.sample(0, "display").value(),
        format!("Кот?л 1     \nFlow 61°C   \n{blank}\n{blank}")
    );
}

#[tokio::test(start_paused = true)]
async fn writing_one_of_clock_and_adjustment_keeps_the_other() {
    let rig = default_setup().settled().await;
    // The cache has not seen this yet.
    rig.controller(0, |controller| controller.memory.clock.adjust = 5);
    let result = rig.write("clock", "2030-01-02T03:04:05").await;
    assert_eq!(json!(result), json!({"outcome": "confirmed", "value": "2030-01-02T03:04:05"}));
    sleep(ms(7000)).await;
    assert_eq!(rig.outcome("clock_adjust", -41).await, Outcome::Confirmed);
    let both = rig.queue(0, &[("clock_adjust", json!(83)), ("clock", json!("now"))]).result().await;
    assert_eq!(both.outcome, Outcome::Confirmed);
    let expected = ["2030-01-02T03:04:05 5", "2030-01-02T03:04:12 -41", "2026-12-21T11:00:17 83"];
    assert_eq!(settings(&rig), expected);
}

#[tokio::test(start_paused = true)]
async fn the_adjustment_is_kept_without_a_tag_of_its_own() {
    let rig = setup("2026-07-01T10:00:00Z", "2004-05-30T10:11:00", &["clock"]).settled().await;
    assert_eq!(rig.outcome("clock", "now").await, Outcome::Confirmed);
    assert_eq!(settings(&rig), ["2026-07-01T12:00:10 -8"]);
}

#[tokio::test(start_paused = true)]
async fn a_host_that_thinks_it_is_1970_sets_no_clock() {
    let rig = setup("1970-01-01T00:00:00Z", "2004-05-30T10:11:00", &["clock"]).settled().await;
    assert_eq!((rig.outcome("clock", "now").await, settings(&rig)), (Outcome::Invalid, vec![]));
}

#[tokio::test(start_paused = true)]
async fn an_invalid_time_is_flagged_and_is_never_written_back() {
    let rig = default_setup()
        .controller(0, |controller| controller.memory.clock.valid = false)
        .settled()
        .await;
    assert_eq!(rig.quality(0, "clock"), Quality::SensorFault);
    assert_eq!((rig.outcome("clock_adjust", 1).await, settings(&rig)), (Outcome::Invalid, vec![]));
    assert_eq!(rig.outcome("clock", "now").await, Outcome::Confirmed);
    assert_eq!(rig.quality(0, "clock"), Quality::Good);
}

#[tokio::test(start_paused = true)]
async fn a_reply_of_another_layout_is_refused_with_its_bytes_and_sets_nothing() {
    let rig = default_setup().controller(0, garble_the_clock).settled().await;
    let sample = rig.sample(0, "clock");
    assert!(
        sample.quality == Quality::Refused && sample.detail.unwrap().contains("04 05 30 10 11")
    );
    for (tag, value) in [("clock", json!("now")), ("clock_adjust", json!(1))] {
        let result = rig.write(tag, value).await;
        assert!(
            result.outcome == Outcome::Invalid && result.detail.unwrap().contains("`clock_adjust`")
        );
    }
    assert_eq!(settings(&rig), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_configured_adjustment_lets_an_unreadable_clock_be_set() {
    let mut setup = default_setup().controller(0, garble_the_clock);
    setup.spec.devices[0].fallbacks.push((Target::ClockAdjust, Raw::Word(4)));
    let rig = setup.settled().await;
    assert_eq!(rig.outcome("clock", "2030-01-02T03:04:05").await, Outcome::Accepted);
    assert_eq!(settings(&rig), ["2030-01-02T03:04:05 4"]);
}

#[tokio::test(start_paused = true)]
async fn old_firmware_is_named_and_is_not_asked_every_period() {
    let setup = Setup::new().device(0, 200, &["clock", "display", "CW1"]);
    let rig = setup.controller(0, |controller| controller.firmware = 200).settled().await;
    for (tag, version) in [("clock", "firmware 2.20"), ("display", "firmware 3.00")] {
        assert!(rig.sample(0, tag).detail.unwrap().contains(version));
    }
    assert!(rig.count_reads(0, "CW1", 600).await >= 2995);
    assert!(rig.report().naks < 40, "{}", rig.report().naks);
}

/// Runs `clock_sync` with a tolerance of 30 s, on a clock tag that no one else may write. The flag
/// says whether the host's clock is synchronised.
fn synced(setup: Setup) -> (Rig, Arc<AtomicBool>) {
    let rig = setup.tag("clock", |_, options| options.writable = false).start();
    let synchronised = Arc::new(AtomicBool::new(true));
    let flag = Arc::clone(&synchronised);
    let host = move || std::future::ready(flag.load(Ordering::Relaxed));
    tokio::spawn(rig.gateway.clone().sync_clock(
        rig.gateway.device("d0").unwrap(),
        ms(30_000),
        host,
    ));
    (rig, synchronised)
}

async fn settings_within(setup: Setup, minutes: u64) -> Vec<String> {
    let (rig, _) = synced(setup);
    sleep(ms(minutes * MINUTE)).await;
    settings(&rig)
}

#[tokio::test(start_paused = true)]
async fn clock_sync_acts_once_and_only_beyond_its_tolerance() {
    let off_by = |shown| setup("2026-12-21T10:00:00Z", shown, &["clock"]);
    assert_eq!(settings_within(off_by("2026-12-21T11:00:25"), 180).await, [""; 0]);
    assert_eq!(
        settings_within(off_by("2026-12-21T10:59:25"), 180).await,
        ["2026-12-21T11:01:00 -8"]
    );
    assert_eq!(
        settings_within(default_setup().controller(0, garble_the_clock), 180).await,
        [""; 0]
    );
}

#[tokio::test(start_paused = true)]
async fn clock_sync_waits_for_a_synchronised_host() {
    let (rig, synchronised) = synced(default_setup());
    synchronised.store(false, Ordering::Relaxed);
    sleep(ms(30 * MINUTE + 500)).await;
    assert_eq!(rig.outcome("clock", "now").await, Outcome::Forbidden);
    synchronised.store(true, Ordering::Relaxed);
    sleep(ms(2 * MINUTE)).await;
    assert_eq!(settings(&rig), ["2026-12-21T11:31:00 -8"]);
}

#[tokio::test(start_paused = true)]
async fn clock_sync_keeps_clear_of_a_summer_time_changeover() {
    // Summer time starts at 01:00 UTC.
    let night = setup("2027-03-27T22:30:30Z", "2027-03-27T23:20:00", &["clock"]);
    assert_eq!(settings_within(night, 400).await, ["2027-03-28T06:00:30 -8"]);
}

#[tokio::test(start_paused = true)]
async fn clock_sync_never_jumps_over_a_time_switch() {
    // The time switch acts on Mondays at 10:00, which is in 25 minutes by the controller's clock.
    let monday = setup("2026-12-21T09:10:00Z", "2026-12-21T09:35:00", &["clock", "CW1"])
        .time_switch("CW1")
        .controller(0, |c| c.memory.set(address("CW1"), Value::TimeSwitch(0x80F8_2501)));
    assert_eq!(settings_within(monday, 90).await, ["2026-12-21T10:41:00 -8"]);
}

#[tokio::test(start_paused = true)]
async fn rewriting_the_adjustment_does_not_stop_the_clock() {
    let rig = default_setup().settled().await;
    for _ in 0..20 {
        assert_eq!(rig.outcome("clock_adjust", -8).await, Outcome::Confirmed);
    }
    assert_eq!(settings(&rig), [""; 0]);
}
