//! The expected values come from "The heartbeat" in docs/equipment.md.

use alpha2::Value;
use alpha2_sim::Fault;
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, WRITE, address, ms};

async fn beating(setup: Setup) -> Rig {
    let setup = setup.device(0, 1000, &["CB100", "CW1"]).tag("CB100", |_, options| {
        (options.writable, options.heartbeat) = (false, Some(ms(2000)));
    });
    let rig = setup.settled().await;
    tokio::spawn(rig.gateway.clone().send_heartbeats());
    rig
}

fn beats(rig: &Rig) -> Vec<bool> {
    let beats = rig.take_writes().into_iter().filter(|(at, _)| *at == address("CB100"));
    beats.map(|(_, value)| value == Value::Bit(true)).collect()
}

#[tokio::test(start_paused = true)]
async fn the_bit_is_toggled_at_its_period_and_nothing_is_logged() {
    let rig = beating(Setup::new()).await;
    sleep(ms(599_000)).await;
    assert_eq!(beats(&rig), [true, false].repeat(150));
    assert!(rig.gateway.events(0).is_empty());
    assert_eq!(rig.gateway.write_counts()[&("gateway", "confirmed")], 300);
}

#[tokio::test(start_paused = true)]
async fn a_bit_that_the_program_resets_is_set_at_every_beat() {
    let resets =
        |c: &mut alpha2_sim::Controller| _ = c.held.insert(address("CB100"), Value::Bit(false));
    let rig = beating(Setup::new().controller(0, resets)).await;
    sleep(ms(9000)).await;
    assert_eq!(beats(&rig), [true; 5]);
    assert!(rig.gateway.components()["heartbeat"].working);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_writes_does_not_stop_it() {
    let rig = beating(Setup::new()).await;
    let mut flood = Vec::new();
    for value in 0..1900 {
        flood.push(rig.queue(0, &[("CW1", json!(value))]));
        sleep(ms(10)).await;
    }
    assert_eq!(beats(&rig), [true, false].repeat(5));
}

#[tokio::test(start_paused = true)]
async fn a_refused_beat_is_reported_until_one_succeeds() {
    let rig = beating(Setup::new()).await;
    rig.controller(0, |c| c.unassigned.insert(address("CB100")));
    sleep(ms(5000)).await;
    let detail = rig.gateway.components()["heartbeat"].detail.clone().unwrap();
    assert!(detail.starts_with("d0/CB100 is not toggled: "), "{detail}");
    rig.controller(0, |c| c.unassigned.clear());
    rig.until(|rig| rig.gateway.components()["heartbeat"].working).await;
}

#[tokio::test(start_paused = true)]
async fn beats_that_go_unanswered_again_and_again_are_reported() {
    let rig = beating(Setup::new()).await;
    for (count, is_reported) in [(1, false), (3, true)] {
        (0..count).for_each(|_| rig.plan(WRITE, Fault::Unheard));
        let mut has_failed = false;
        for _ in 0..60 {
            sleep(ms(500)).await;
            has_failed |= !rig.gateway.components()["heartbeat"].working;
        }
        assert_eq!(has_failed, is_reported);
    }
}

#[tokio::test(start_paused = true)]
async fn more_heartbeats_than_the_line_can_carry_leave_room_for_other_writes() {
    let setup = (1..8).fold(Setup::new(), |setup, station| {
        setup.device(station, 1000, &["CB1"]).tag("CB1", |_, tag| tag.heartbeat = Some(ms(100)))
    });
    let rig = beating(setup).await;
    for value in 0..20 {
        assert_eq!(rig.outcome("CW1", value).await, a2gw_core::Outcome::Confirmed);
    }
}
