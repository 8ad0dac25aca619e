//! What becomes of the alarms when the configuration changes: each follows its source.

use std::collections::BTreeMap;

use serde_json::json;

use super::AlarmSource;
use crate::{Alarm, AlarmChange, AlarmKind, Gateway, Name};

/// The names by which an alarm goes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) device: Name,
    pub(super) tag: Option<Name>,
    pub(super) kind: AlarmKind,
}

impl Key {
    pub(super) fn of(alarm: &Alarm) -> Self {
        Self { device: alarm.device.clone(), tag: alarm.tag.clone(), kind: alarm.kind }
    }

    pub(super) fn id(&self) -> String {
        let kind = json!(self.kind);
        let parts = [Some(&*self.device), self.tag.as_deref(), kind.as_str()];
        parts.into_iter().flatten().collect::<Vec<_>>().join(".")
    }

    /// What the configuration has under these names now.
    pub(super) fn source(&self, gateway: &Gateway) -> Option<AlarmSource> {
        let device = gateway.find_device(&self.device)?;
        let Some(name) = &self.tag else {
            return Some(AlarmSource::of_controller(&device.controller));
        };
        let tag = device.find_tag(name).filter(|tag| tag.alarm_kinds().any(|k| k == self.kind))?;
        Some(tag.alarm_source(self.kind))
    }

    /// The names that the configuration now has for an alarm of this kind, by what `fits`.
    pub(super) fn successor(
        &self,
        gateway: &Gateway,
        fits: impl Fn(&AlarmSource) -> bool,
    ) -> Option<Self> {
        let has_source = |key: &Self| key.source(gateway).is_some_and(|source| fits(&source));
        if has_source(self) {
            return Some(self.clone());
        }
        gateway.devices().iter().find_map(|device| {
            let key = |tag| Self { device: device.name().clone(), tag, kind: self.kind };
            match self.tag {
                Some(_) => {
                    device.tags().iter().map(|tag| key(Some(tag.name().clone()))).find(has_source)
                }
                None => Some(key(None)).filter(has_source),
            }
        })
    }
}

/// Moves each listed alarm to its source's new names, or removes it where that has gone or changed.
pub(super) fn carry_over(gateway: &Gateway) {
    let (log, mut renamed) = (gateway.log(), BTreeMap::new());
    for alarm in gateway.device_alarms() {
        let key = Key::of(&alarm);
        let source = log.alarm_source(&alarm.id).or_else(|| key.source(gateway));
        // One that has cleared still tells of its point, whatever the new limit is.
        let successor = source.as_ref().and_then(|old| {
            key.successor(gateway, |new| new == old || !alarm.active && new.is_same_point(old))
        });
        match successor.zip(source) {
            Some((same, source)) if same == key => log.set_alarm_source(&alarm.id, source),
            moved => {
                log.remove_alarm(&alarm.id);
                renamed.extend(moved.map(|(key, source)| (key, (alarm, source))));
            }
        }
    }
    // After all removals, as two tags may have swapped their names.
    for (key, (alarm, source)) in renamed {
        let (id, change) =
            (key.id(), if alarm.active { AlarmChange::Raised } else { AlarmChange::Cleared });
        log.change_alarm(&id, change, |listed, _| {
            listed.is_none().then(|| Alarm {
                id: id.clone(),
                device: key.device,
                tag: key.tag,
                ..alarm
            })
        });
        log.set_alarm_source(&id, source);
    }
}
