//! Alarms and write limits follow their controller through a reload, whatever it is named.

use a2gw_core::{AlarmChange, AlarmRule, Caller, Outcome};
use alpha2::Value;
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, address, ms};

/// One device with one tag at CW1, which holds 1000 × `station` + 1 and has a high alarm at
/// `limit`.
fn site(device: &str, station: u8, tag: &str, limit: f64) -> Setup {
    let mut setup = Setup::new().device(station, 200, &["CW1"]).tag("CW1", |_, options| {
        let mut rule = AlarmRule::default();
        rule.high = Some(limit);
        (options.alarm, options.write_limit) = (Some(rule.into()), "1/d".parse().ok());
    });
    let spec = &mut setup.spec.devices[0];
    (spec.name, spec.tags[0].0) = (device.parse().unwrap(), tag.parse().unwrap());
    setup
}

/// Starts with the alarm `boiler.flow.high` raised and acknowledged.
async fn acknowledged() -> Rig {
    let rig = site("boiler", 1, "flow", 500.0).start();
    tokio::spawn(rig.gateway.clone().watch_alarms());
    sleep(ms(5000)).await;
    rig.gateway.acknowledge(&Caller::new("test", "rig"), "boiler.flow.high").unwrap();
    rig
}

impl Rig {
    pub(crate) async fn reload(self, mut new: Setup) -> Self {
        self.gateway.retire_port("line");
        self.actor.await.unwrap();
        new.gateway = self.gateway;
        let rig = new.start();
        rig.gateway.forget_retired_ports();
        sleep(ms(5000)).await;
        rig
    }

    /// The alarm events since the acknowledgement.
    fn later_changes(&self) -> Vec<AlarmChange> {
        self.gateway.alarm_events(0).iter().skip(2).map(|event| event.change).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_of_another_controller_or_limit_is_removed_and_raised_anew() {
    for (station, limit, value) in [(2, 500.0, 2001), (1, 600.0, 1001), (2, 600.0, 2001)] {
        let rig = acknowledged().await.reload(site("boiler", station, "flow", limit)).await;
        assert_eq!(rig.later_changes(), [AlarmChange::Removed, AlarmChange::Raised]);
        let alarm = &rig.gateway.alarms()[0];
        assert_eq!((alarm.acknowledged, &alarm.value), (false, &json!(value)));
        assert_eq!(alarm.message, format!("flow is above {limit}"));
    }
}

#[tokio::test(start_paused = true)]
async fn an_alarm_stays_as_it_is_through_another_edit_and_follows_a_rename() {
    let rig = acknowledged().await.reload(site("boiler", 1, "flow", 500.0)).await;
    assert_eq!(rig.later_changes(), []);
    let before = rig.gateway.alarms().remove(0);

    let rig = rig.reload(site("heating", 1, "supply", 500.0)).await;
    let [alarm] = &rig.gateway.alarms()[..] else { panic!() };
    assert_eq!(alarm.id, "heating.supply.high");
    assert_eq!((alarm.active, alarm.acknowledged, &alarm.raised), (true, true, &before.raised));
    rig.controller(1, |c| c.memory.set(address("CW1"), Value::Word(0)));
    rig.until(|rig| rig.gateway.alarms().is_empty()).await;
}

#[tokio::test(start_paused = true)]
async fn a_write_limit_follows_its_controller_and_not_its_name() {
    let mut rig = acknowledged().await;
    for (value, (device, station, outcome)) in (1..).zip([
        ("boiler", 1, Outcome::Confirmed),
        ("heating", 1, Outcome::Throttled),
        ("heating", 2, Outcome::Confirmed),
        ("boiler", 1, Outcome::Throttled),
    ]) {
        rig = rig.reload(site(device, station, "flow", 500.0)).await;
        let values = [("flow", a2gw_core::Input::Value(json!(value)))];
        let write = rig.gateway.device(device).unwrap().write(&Caller::new("test", "rig"), &values);
        assert_eq!(write.result().await.outcome, outcome, "{device} at {station}");
    }
}
