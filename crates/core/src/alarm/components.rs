//! The gateway's own alarms: one for each component that keeps failing.

use serde_json::Value;
use tokio::time::Instant;

use crate::health::{AlarmAction, GATEWAY_DEVICE};
use crate::{Alarm, AlarmKind, Gateway, Name};

/// Raises, clears and removes alarms to match the components' health. Returns when to check again.
pub(super) fn update_alarms(gateway: &Gateway) -> Option<Instant> {
    let log = gateway.log();
    let device: Name = GATEWAY_DEVICE.parse().ok()?;
    let components = log.components.all();
    let mut wake_times = Vec::new();
    for (name, health) in &components {
        match health.alarm_action() {
            AlarmAction::Raise(detail) => log.raise_alarm(Alarm {
                message: format!("{name} is failing: {detail}"),
                ..Alarm::new(alarm_id(name), device.clone(), AlarmKind::Failing, Value::Null)
            }),
            AlarmAction::Clear => log.clear_alarm(&alarm_id(name)),
            AlarmAction::Wait(until) => wake_times.extend(until),
        }
        wake_times.extend(health.log_deferred_losses());
    }
    for alarm in gateway.alarms().iter().filter(|alarm| alarm.kind == AlarmKind::Failing) {
        if !components.keys().any(|name| alarm_id(name) == alarm.id) {
            log.remove_alarm(&alarm.id);
        }
    }
    wake_times.into_iter().min()
}

fn alarm_id(component: &str) -> String {
    format!("{GATEWAY_DEVICE}.{component}.failing")
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::sleep;

    use crate::AlarmChange::{self, Cleared, Raised, Removed};
    use crate::Gateway;

    fn watched() -> Gateway {
        let gateway = Gateway::default();
        tokio::spawn(gateway.clone().watch_alarms());
        gateway
    }

    async fn changes_after(gateway: &Gateway, seconds: u64) -> Vec<AlarmChange> {
        sleep(Duration::from_secs(seconds)).await;
        gateway.alarm_events(0).iter().map(|event| event.change).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_lasting_failure_raises_an_alarm() {
        let gateway = watched();
        let health = gateway.health("mqtt");
        for _ in 0..3 {
            health.failing("the broker restarts");
            changes_after(&gateway, 29).await;
            health.working();
            assert_eq!(changes_after(&gateway, 6).await, []);
        }
        health.failing("the broker is\ngone");
        assert_eq!(changes_after(&gateway, 31).await, [Raised]);
        let alarm = &gateway.alarms()[0];
        assert_eq!(alarm.id, "gateway.mqtt.failing");
        assert_eq!(alarm.message, "mqtt is failing: the broker is gone");
        health.working();
        assert!(health.report().working);
        assert_eq!(changes_after(&gateway, 6).await, [Raised, Cleared]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_link_that_flaps_raises_one_alarm() {
        let gateway = watched();
        let health = gateway.health("mqtt");
        for _ in 0..100 {
            health.failing("closed by the broker");
            changes_after(&gateway, 2).await;
            health.working();
            changes_after(&gateway, 1).await;
        }
        assert_eq!(changes_after(&gateway, 0).await, [Raised]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_broken_store_raises_one_at_once_which_goes_with_its_configuration() {
        let gateway = watched();
        gateway.health("history").broken("the disk is full");
        gateway.health("history").lost(7, "the disk is full");
        assert_eq!(changes_after(&gateway, 1).await, [Raised]);
        let report = &gateway.components()["history"];
        assert_eq!((report.working, report.lost), (false, 7));
        gateway.forget_component("history");
        assert_eq!(changes_after(&gateway, 1).await, [Raised, Removed]);
    }
}
