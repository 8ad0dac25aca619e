//! Time switches, sensor faults and deadbands.

use a2gw_core::{Outcome, Quality, Scaling};
use alpha2::{Address, Value};
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Setup, address, ms, words};

const MONTHLY: Value = Value::TimeSwitch(0x8903_9447);

#[tokio::test(start_paused = true)]
async fn a_time_switch_is_read_and_written_beside_words() {
    let setup = Setup::new().device(0, 1000, &words(3)).time_switch("CW2");
    let rig = setup.controller(0, |c| c.memory.set(address("CW2"), MONTHLY)).settled().await;
    let monthly = json!({"repeat": "monthly", "day": 25, "at": "08:35", "state": true});
    assert_eq!(rig.sample(0, "CW2").value(), monthly);
    let yearly = json!({"repeat": "yearly", "month": 12, "day": 24, "at": "18:15", "state": true});
    let result = rig.queue(0, &[("CW2", yearly.clone()), ("CW3", json!(-1))]).result().await;
    assert_eq!(
        result.for_several(),
        json!({"outcome": "confirmed", "values": {"CW2": yearly, "CW3": -1}})
    );
    assert_eq!(rig.outcome("CW2", yearly).await, Outcome::Confirmed);
    let written =
        [(address("CW2"), Value::TimeSwitch(0x9119_891F)), (address("CW3"), Value::Word(-1))];
    assert_eq!(rig.take_writes(), written);
}

#[tokio::test(start_paused = true)]
async fn a_hundred_time_switches_fit_their_frames() {
    let setup = words(100).iter().fold(Setup::new().device(0, 0, &words(100)), |setup, tag| {
        setup.time_switch(tag).controller(0, |c| c.memory.set(address(tag), MONTHLY))
    });
    let rig = setup.settled().await;
    assert!(
        words(100).iter().all(|tag| rig.quality(0, tag) == Quality::Good) && rig.report().naks == 0
    );
}

#[tokio::test(start_paused = true)]
async fn two_wrong_types_do_not_cancel_out() {
    let setup = Setup::new().device(0, 1000, &words(4)).time_switch("CW3");
    let rig = setup.controller(0, |c| c.memory.set(address("CW1"), MONTHLY)).settled().await;
    let values: Vec<_> = words(4).iter().map(|tag| rig.sample(0, tag).value()).collect();
    assert_eq!(json!(values), json!([null, 2, null, 4]));
    assert!(rig.sample(0, "CW3").detail.unwrap().contains("remove `type`"));
}

#[tokio::test(start_paused = true)]
async fn a_flagged_sensor_is_never_shown_as_good() {
    let all: Vec<_> = Address::all().map(|address| address.to_string()).collect();
    for (tags, poll) in [(vec!["AI3".to_owned()], 300), (all.clone(), 0), (all, 1000)] {
        let mut scans = 0;
        let setup = Setup::new().device(0, poll, &tags).controller(0, |controller| {
            controller.load(move |memory, _| {
                scans += 1;
                let is_broken = scans % 5 < 2;
                memory.set(address("M19"), Value::Bit(is_broken));
                memory.set(address("AI3"), Value::Word(if is_broken { 500 } else { 40 }));
            });
        });
        let rig = setup.settled().await;
        let mut subscription = rig.gateway.subscribe();
        subscription.next().await;
        sleep(ms(40_000)).await;
        let events = subscription.take_ready();
        let seen =
            events.iter().flat_map(|event| event.samples()).filter(|s| s.tag.address() == "AI3");
        let seen: std::collections::BTreeSet<_> =
            seen.map(|s| json!([s.value(), s.quality]).to_string()).collect();
        assert_eq!(Vec::from_iter(seen), [r#"[40,"good"]"#, r#"[500,"sensor_fault"]"#]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_analogue_input_works_on_a_controller_without_the_flags() {
    let setup = Setup::new().device(0, 3_600_000, &["AI1", "AI2"]);
    let rig = setup.controller(0, |c| c.unassigned.extend([address("M17")])).settled().await;
    assert_eq!([rig.quality(0, "AI1"), rig.quality(0, "AI2")], [Quality::Good; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_deadband_holds_back_news_but_no_read_and_no_write() {
    let setup = Setup::new().device(0, 1000, &["CW1"]).tag("CW1", |_, options| {
        (options.scaling, options.deadband) = (Scaling::new(0.1, 0.0).unwrap(), 0.3);
    });
    let rig = setup.settled().await;
    let mut subscription = rig.gateway.subscribe();
    subscription.next().await;
    for raw in [2, 3, 4, 5, 2, 1] {
        rig.controller(0, |controller| controller.memory.set(address("CW1"), Value::Word(raw)));
        sleep(ms(1000)).await;
        assert_eq!(rig.sample(0, "CW1").value(), f64::from(raw) / 10.0);
    }
    rig.write("CW1", 0.2).await;
    let told: Vec<_> =
        subscription.take_ready().iter().flat_map(|e| e.samples()).map(|s| s.value()).collect();
    assert_eq!(told, [0.4, 0.1, 0.2]);
}
