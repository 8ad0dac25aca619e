//! Raises, clears and removes alarms in the event log's list.

use crate::events::EventLog;
use crate::{Alarm, AlarmChange};

impl EventLog {
    /// Raises an alarm with the current time, unless it is already active.
    pub(super) fn raise_alarm(&self, alarm: Alarm) {
        self.change_alarm(&alarm.id.clone(), AlarmChange::Raised, |listed, time| {
            let is_new = listed.is_none_or(|listed| !listed.active);
            is_new.then(|| Alarm { raised: time.into(), ..alarm })
        });
    }

    pub(super) fn clear_alarm(&self, id: &str) {
        self.change_alarm(id, AlarmChange::Cleared, |listed, time| {
            let alarm = listed.filter(|alarm| alarm.active)?;
            Some(Alarm { active: false, cleared: Some(time.into()), ..alarm })
        });
    }

    pub(super) fn remove_alarm(&self, id: &str) {
        self.change_alarm(id, AlarmChange::Removed, |listed, _| {
            Some(Alarm { active: false, acknowledged: true, ..listed? })
        });
    }
}
