//! Updates the alarm list after a reload, in which devices and tags may have been renamed or
//! removed.

use std::collections::BTreeMap;

use super::key::AlarmKey;
use crate::{Alarm, AlarmChange, AlarmKind, Gateway};

/// The listed alarms, without those about the gateway's own components.
pub(super) fn device_alarms(gateway: &Gateway) -> Vec<Alarm> {
    gateway.alarms().into_iter().filter(|alarm| alarm.kind != AlarmKind::Failing).collect()
}

/// Renames each listed alarm whose device or tag was renamed, and removes each whose source has gone
/// or changed.
pub(super) fn carry_over(gateway: &Gateway) {
    let log = gateway.log();
    let mut renamed = BTreeMap::new();
    for alarm in device_alarms(gateway) {
        let key = AlarmKey::of(&alarm);
        let source = log.alarm_source(&alarm.id).or_else(|| key.source(gateway));
        // A cleared alarm reports a past event at its point, so it survives a change of the limit.
        let successor = source.as_ref().and_then(|old| {
            key.successor(gateway, |new| new == old || !alarm.active && new.is_same_point(old))
        });
        match successor.zip(source) {
            Some((new_key, source)) if new_key == key => log.set_alarm_source(&alarm.id, source),
            Some((new_key, source)) => {
                log.remove_alarm(&alarm.id);
                renamed.insert(new_key, (alarm, source));
            }
            None => log.remove_alarm(&alarm.id),
        }
    }
    // This comes after all removals, as two tags may have swapped their names.
    for (key, (alarm, source)) in renamed {
        let id = key.id();
        let change = if alarm.active { AlarmChange::Raised } else { AlarmChange::Cleared };
        let alarm = Alarm { id: id.clone(), device: key.device, tag: key.tag, ..alarm };
        log.change_alarm(&id, change, |listed, _| listed.is_none().then_some(alarm));
        log.set_alarm_source(&id, source);
    }
}
