//! Several stations on one port, some of them silent.

use a2gw_core::{Quality, Status};
use alpha2_sim::Fault;
use tokio::time::sleep;

use crate::rig::{READ, Rig, Setup, ms, words};

/// Station 0 fills the line, and the next `silent` stations have no power.
async fn with_silent(silent: u8, poll: u64) -> Rig {
    let setup = (1..=silent).fold(Setup::new().device(0, poll, &words(100)), |setup, station| {
        setup.device(station, 1000, &["CW1"]).controller(station, |c| c.powered = false)
    });
    let rig = setup.start();
    rig.until(|rig| (1..=silent).all(|station| matches!(rig.status(station), Status::Offline(_))))
        .await;
    rig
}

#[tokio::test(start_paused = true)]
async fn stations_on_one_port_keep_their_own_values() {
    let setup = (0..16).fold(Setup::new(), |setup, station| setup.device(station, 1000, &["CW1"]));
    let rig = setup.settled().await;
    for station in 0..16 {
        assert_eq!(rig.sample(station, "CW1").value(), 1000 * u32::from(station) + 1);
    }
}

#[tokio::test(start_paused = true)]
async fn live_stations_keep_90_percent_of_their_rate_over_many_periods() {
    let alone = with_silent(0, 0).await.count_reads(0, "CW1", 300).await;
    for silent in [1, 4, 15] {
        let rig = with_silent(silent, 0).await;
        for _ in 0..3 {
            let count = rig.count_reads(0, "CW1", 300).await;
            assert!(count * 10 >= alone * 9, "{silent} silent: {count} of {alone}");
        }
    }
    assert_eq!(with_silent(15, 2000).await.count_reads(0, "CW1", 600).await, 300);
}

#[tokio::test(start_paused = true)]
async fn a_station_that_returns_is_noticed_within_30_s() {
    let rig = with_silent(15, 0).await;
    for (round, station) in (1..=15).cycle().take(30).enumerate() {
        sleep(ms(1700 * round as u64)).await;
        rig.controller(station, |controller| controller.powered = true);
        let took = rig.until(|rig| rig.quality(station, "CW1") == Quality::Good).await;
        assert!(took <= ms(30_000), "{took:?}");
        rig.controller(station, |controller| controller.powered = false);
        rig.until(|rig| rig.quality(station, "CW1") == Quality::Offline).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_alone_on_its_port_is_noticed_within_a_timeout_and_a_second() {
    let rig = Setup::new().device(0, 60_000, &["CW1"]).settled().await;
    for wait in (0..3000).step_by(100) {
        rig.controller(0, |controller| controller.powered = false);
        rig.until(|rig| rig.quality(0, "CW1") == Quality::Offline).await;
        sleep(ms(wait)).await;
        rig.controller(0, |controller| controller.powered = true);
        assert!(rig.until(|rig| rig.quality(0, "CW1") == Quality::Good).await <= ms(3500));
    }
}

#[tokio::test(start_paused = true)]
async fn a_station_that_dies_turns_no_other_stale() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).device(1, 1000, &["CW1"]).settled().await;
    rig.controller(1, |controller| controller.powered = false);
    rig.until(|rig| {
        assert_eq!(rig.quality(0, "CW1"), Quality::Good);
        rig.quality(1, "CW1") == Quality::Offline
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_controller_too_slow_for_a_probe_is_found_by_its_late_ack() {
    let rig = with_silent(2, 2000).await;
    rig.controller(2, |controller| (controller.scan, controller.powered) = (ms(900), true));
    assert!(rig.until(|rig| rig.quality(2, "CW1") == Quality::Good).await <= ms(30_000));
}

#[tokio::test(start_paused = true)]
async fn a_station_that_answers_only_line_checks_goes_offline_and_is_held_back() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    (0..20).for_each(|_| rig.plan(READ, Fault::Lost));
    rig.until(|rig| rig.quality(0, "CW1") == Quality::Offline).await;
    sleep(ms(20_000)).await;
    assert!(matches!(rig.status(0), Status::Offline(_)));
}

#[tokio::test(start_paused = true)]
async fn a_device_that_is_rarely_polled_is_still_seen_to_die() {
    for tag in ["CW1", "run"] {
        let rig = Setup::new().device(0, 3_600_000, &[tag]).settled().await;
        assert_eq!(rig.status(0), Status::Online);
        rig.controller(0, |controller| controller.powered = false);
        assert!(rig.until(|rig| rig.quality(0, tag) == Quality::Offline).await <= ms(18_000));
    }
}
