use std::collections::BTreeMap;

use crate::Alarm;
use crate::alarm::AlarmSource;

/// The alarms that are active or unacknowledged, and the source of each. Both are keyed by the
/// alarm's id.
#[derive(Default)]
pub(super) struct AlarmList {
    alarms: BTreeMap<String, Alarm>,
    sources: BTreeMap<String, AlarmSource>,
}

impl AlarmList {
    pub(super) fn get(&self, id: &str) -> Option<&Alarm> {
        self.alarms.get(id)
    }

    pub(super) fn to_vec(&self) -> Vec<Alarm> {
        self.alarms.values().cloned().collect()
    }

    /// Stores an alarm's new state, or takes it off the list if it is cleared and acknowledged.
    pub(super) fn update(&mut self, alarm: &Alarm) {
        if alarm.active || !alarm.acknowledged {
            self.alarms.insert(alarm.id.clone(), alarm.clone());
        } else {
            self.alarms.remove(&alarm.id);
        }
    }

    /// Replaces all alarms, and keeps the sources.
    pub(super) fn replace(&mut self, alarms: Vec<Alarm>) {
        self.alarms = alarms.into_iter().map(|alarm| (alarm.id.clone(), alarm)).collect();
    }

    pub(super) fn sources(&self) -> &BTreeMap<String, AlarmSource> {
        &self.sources
    }

    pub(super) fn set_source(&mut self, id: String, source: AlarmSource) {
        self.sources.insert(id, source);
    }

    pub(super) fn drop_source_if_unlisted(&mut self, id: &str) {
        if !self.alarms.contains_key(id) {
            self.sources.remove(id);
        }
    }

    pub(super) fn drop_unlisted_sources(&mut self) {
        self.sources.retain(|id, _| self.alarms.contains_key(id));
    }
}
