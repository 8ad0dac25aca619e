//! Alarms on a float that the gateway computes, and that has no address.

use a2gw_core::internal::ComputedTag;
use a2gw_core::{AlarmChange, AlarmRule, Caller, Float, Kind, Quality, Raw, TagOptions};
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, ms};

/// The device `d0` with one computed tag, which is in alarm below -0.5 and above 80.3.
fn site(tag: &str, definition: &str) -> Setup {
    let mut rule = AlarmRule::default();
    (rule.low, rule.high, rule.hysteresis) = (Some(-0.5), Some(80.3), 0.1);
    let mut options = TagOptions::default();
    (options.alarm, options.deadband) = (Some(rule.into()), 5.0);
    let mut setup = Setup::new().device(0, 200, &["CW1"]);
    setup.spec.devices[0].computed_tags.push(ComputedTag {
        name: tag.parse().unwrap(),
        kind: Kind::Float,
        definition: definition.into(),
        options,
    });
    setup
}

async fn watched(setup: Setup) -> Rig {
    let rig = setup.settled().await;
    tokio::spawn(rig.gateway.clone().watch_alarms());
    rig
}

/// Sets the tag's value, and returns the ids of the alarms that are active after that.
async fn compute(rig: &Rig, tag: &str, value: f64) -> Vec<String> {
    let device = rig.gateway.device("d0").unwrap();
    let raw = Raw::Float(Float::new(value).unwrap());
    device.set_computed(device.tag(tag).unwrap(), Ok((raw, Quality::Good, rig.gateway.now())));
    sleep(ms(100)).await;
    rig.gateway.alarms().into_iter().filter(|alarm| alarm.active).map(|alarm| alarm.id).collect()
}

#[tokio::test(start_paused = true)]
async fn limits_and_hysteresis_apply_to_a_float_even_within_its_deadband() {
    let rig = watched(site("power", "CW1 / 3")).await;
    assert!(compute(&rig, "power", 80.3).await.is_empty());
    assert_eq!(compute(&rig, "power", 80.3001).await, ["d0.power.high"]);
    let alarm = rig.gateway.alarms().remove(0);
    assert_eq!((alarm.message.as_str(), alarm.value), ("power is above 80.3", json!(80.3001)));
    assert_eq!(compute(&rig, "power", 80.2001).await, ["d0.power.high"]);
    assert!(compute(&rig, "power", 80.2).await.is_empty());
    assert_eq!(compute(&rig, "power", -1e30).await, ["d0.power.low"]);
}

#[tokio::test(start_paused = true)]
async fn an_alarm_on_a_computed_tag_follows_a_rename_but_not_a_new_definition() {
    let rig = watched(site("power", "CW1 / 3")).await;
    compute(&rig, "power", 90.5).await;
    let before = rig.gateway.acknowledge(&Caller::new("test", "rig"), "d0.power.high").unwrap();

    let rig = rig.reload(site("load", "CW1 / 3")).await;
    let [alarm] = &rig.gateway.alarms()[..] else { panic!() };
    assert_eq!(alarm.id, "d0.load.high");
    assert_eq!((alarm.active, alarm.acknowledged, &alarm.raised), (true, true, &before.raised));

    let rig = rig.reload(site("load", "CW1 / 4")).await;
    assert_eq!(rig.gateway.alarms(), []);
    assert_eq!(rig.gateway.alarm_events(0).last().unwrap().change, AlarmChange::Removed);
}
