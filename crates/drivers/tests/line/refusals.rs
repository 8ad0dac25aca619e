//! Addresses that a controller refuses.

use a2gw_core::{Outcome, Quality};
use alpha2::Value;
use alpha2_sim::Fault;
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{READ, Rig, Setup, address, ms, words};

fn refused(rig: &Rig) -> Vec<String> {
    let samples = rig.gateway.device("d0").unwrap().snapshot().samples;
    assert!(samples.iter().all(|s| matches!(s.quality, Quality::Good | Quality::Refused)));
    let refused = samples.iter().filter(|sample| sample.quality == Quality::Refused);
    refused.map(|sample| sample.tag.address().to_owned()).collect()
}

#[tokio::test(start_paused = true)]
async fn one_bad_address_is_singled_out_and_tried_again_now_and_then() {
    let rig = Setup::new()
        .device(0, 2000, &words(100))
        .controller(0, |controller| controller.unassigned.extend([address("CW37")]))
        .settled()
        .await;
    assert_eq!(refused(&rig), ["CW37"]);
    assert!(rig.sample(0, "CW37").detail.unwrap().contains("Link Block"));
    let naks = rig.report().naks;
    assert_eq!(rig.count_reads(0, "CW38", 600).await, 300);
    assert!(rig.report().naks - naks < 15);

    rig.controller(0, |controller| controller.unassigned.clear());
    assert!(rig.until(|rig| rig.quality(0, "CW37") == Quality::Good).await <= ms(61_000));
    sleep(ms(2000)).await;
    assert_eq!(rig.count_reads(0, "CW37", 20).await, 10);
}

#[tokio::test(start_paused = true)]
async fn half_a_link_block_leaves_the_other_half_its_rate() {
    let setup = Setup::new().device(0, 0, &words(100));
    let rig = setup.controller(0, |controller| controller.link_block = 50).start();
    sleep(ms(60_000)).await;
    assert_eq!(refused(&rig), words(100)[50..]);
    // Fifty words take 305 ms.
    assert!(rig.count_reads(0, "CW1", 305).await > 950);
}

#[tokio::test(start_paused = true)]
async fn a_time_switch_configured_as_a_word_is_refused_and_never_written() {
    let rig = Setup::new()
        .device(0, 1000, &words(20))
        .controller(0, |c| c.memory.set(address("CW4"), Value::TimeSwitch(0x800A_A501)))
        .start();
    // Even before the first poll has shown the type.
    let early = rig.queue(0, &[("CW4", json!(1)), ("CW5", json!(2))]).result().await;
    assert_eq!(early.outcome, Outcome::Invalid);
    sleep(ms(5000)).await;
    assert_eq!(refused(&rig), ["CW4"]);
    assert!(rig.sample(0, "CW4").detail.unwrap().contains("time switch"));
    assert_eq!(rig.outcome("CW4", 1).await, Outcome::Invalid);
    assert_eq!((rig.sample(0, "CW5").value(), rig.take_writes()), (json!(5), vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_write_to_an_address_that_does_not_exist_is_rejected() {
    let setup = Setup::new().device(0, 1000, &["CW1", "CW60"]);
    let rig = setup.controller(0, |controller| controller.link_block = 50).settled().await;
    assert_eq!(rig.outcome("CW60", 1).await, Outcome::Rejected);
    let both = rig.queue(0, &[("CW1", json!(9)), ("CW60", json!(9))]).result().await;
    assert_eq!((both.outcome, rig.take_writes()), (Outcome::Invalid, vec![]));
}

#[tokio::test(start_paused = true)]
async fn one_stray_nak_refuses_nothing() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    let mut subscription = rig.gateway.subscribe();
    subscription.next().await;
    rig.plan(READ, Fault::NakSecond);
    sleep(ms(5000)).await;
    assert_eq!((rig.report().naks, subscription.take_ready().len()), (1, 0));
}
