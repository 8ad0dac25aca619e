use std::time::Duration;

use a2gw_core::{Outcome, PortSpec, Scaling};
use a2gw_drivers::f2::{F2, Item};
use links_sim::{F2Unit, Simulator};

use crate::rig::{Rig, poll_automatically, port, slow_transport, transport, wait};

fn set_up(unit: &Simulator<F2Unit>) -> PortSpec<Item> {
    let tags = [
        ("type", "type"),
        ("mode", "mode"),
        ("count", "step7"),
        ("time", "step954"),
        ("beyond", "step1500"),
    ];
    port(F2::line_model(&transport(unit), Duration::ZERO), &tags, |address| {
        let scale = (address == "step954").then_some(0.1);
        let item = address.parse::<Item>().unwrap().with_scale(scale);
        let mut options = item.usual_options();
        options.scaling = Scaling::new(scale.unwrap_or(1.0), 0.0).unwrap();
        (item, options)
    })
}

async fn start(waiting_time: Option<Duration>) -> (Rig, Simulator<F2Unit>) {
    let unit = Simulator::new(F2Unit::default());
    let spec = set_up(&unit);
    let driver = F2::new(&spec, transport(&unit), waiting_time, None);
    (Rig::start(|gateway| gateway.add_port(&spec, driver)).await, unit)
}

#[tokio::test(start_paused = true)]
async fn constants_go_out_as_the_manual_has_them() {
    let (rig, unit) = start(None).await;
    assert_eq!([rig.value_or_quality("type"), rig.value_or_quality("mode")], ["f1_f2_1k", "stop"]);
    for (tag, value, outcome) in [
        ("count", 123.0, Outcome::Accepted),
        ("time", 12.3, Outcome::Accepted),
        ("count", 5.0, Outcome::Accepted),
        ("count", 1000.0, Outcome::Invalid),
        ("time", -0.1, Outcome::Invalid),
        ("beyond", 1.0, Outcome::Rejected),
        ("mode", 1.0, Outcome::Forbidden),
    ] {
        assert_eq!(rig.write(tag, value).await, outcome, "{tag} {value}");
    }
    assert_eq!(unit.peer(|unit| unit.written.clone()), ["0007 231F", "0954 231E", "0007 050F"]);
    assert_eq!(unit.peer(|unit| unit.waiting_time), None);
}

#[tokio::test(start_paused = true)]
async fn a_write_is_repeated_after_a_nak_and_never_after_silence() {
    let (rig, unit) = start(None).await;
    wait(0.5).await;
    unit.peer(|unit| unit.naks = vec![1; 3]);
    assert_eq!(rig.write("count", 1).await, Outcome::Accepted);
    unit.peer(|unit| unit.naks = vec![1; 4]);
    assert_eq!(rig.write("count", 2).await, Outcome::Rejected);
    wait(2.0).await;
    let resets = unit.peer(|unit| unit.resets);
    unit.line(|line| line.damage = vec![|_| Vec::new()]);
    assert_eq!(rig.write("count", 3).await, Outcome::Unknown);
    wait(10.0).await;
    assert_eq!(
        unit.peer(|unit| (unit.written.join(","), unit.resets)),
        ("0007 010F,0007 030F".into(), resets + 1)
    );
}

#[tokio::test(start_paused = true)]
async fn a_damaged_reply_is_asked_for_again_and_a_returning_unit_gets_its_waiting_time() {
    let (rig, unit) = start(Some(Duration::from_millis(100))).await;
    assert_eq!(unit.peer(|unit| unit.waiting_time.take()), Some(0x0A));
    let mut changes = rig.gateway.subscribe();
    changes.take_ready();
    unit.line(|line| {
        line.damage = vec![
            |mut reply| {
                reply[2] ^= 1;
                reply
            };
            3
        ];
    });
    wait(5.0).await;
    assert!(changes.take_ready().is_empty());

    unit.line(|line| line.is_cut = true);
    wait(20.0).await;
    assert!(rig.offline_reason().contains("its switches"));
    unit.peer(|unit| unit.mode = 2);
    unit.line(|line| line.is_cut = false);
    wait(10.0).await;
    assert_eq!(
        (rig.value_or_quality("mode"), unit.peer(|unit| unit.waiting_time)),
        ("error".into(), Some(0x0A))
    );
}

#[tokio::test(start_paused = true)]
async fn automatic_polling_sees_a_change_within_its_bound_and_lets_a_write_through() {
    let unit = Simulator::new(F2Unit::default());
    let mut spec = set_up(&unit);
    poll_automatically(&mut spec);
    let driver = F2::new(&spec, slow_transport(&unit), None, None);
    let rig = Rig::start(|gateway| gateway.add_port(&spec, driver)).await;
    wait(60.0).await;
    unit.peer(|unit| unit.mode = 2);
    wait(15.0).await;
    assert_eq!([rig.value_or_quality("type"), rig.value_or_quality("mode")], ["f1_f2_1k", "error"]);
    unit.peer(|unit| unit.mode = 0);
    assert_eq!(rig.write("count", 123).await, Outcome::Accepted);
    assert_eq!(unit.peer(|unit| unit.written.clone()), ["0007 231F"]);
}
