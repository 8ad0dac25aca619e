//! Acknowledging an alarm on a caller's behalf.

use crate::write::MAX_UNREAD_TIME;
use crate::{Alarm, AlarmChange, Caller, Gateway};

/// Why an alarm was not acknowledged.
#[derive(Debug, PartialEq, Eq)]
pub enum NotAcknowledged {
    /// The caller may only read, or its command is too old. The text gives the reason.
    Forbidden(&'static str),
    /// No such alarm is listed.
    Unknown,
}

impl Gateway {
    /// Acknowledges an alarm, and returns it. Acknowledging it again changes nothing.
    pub fn acknowledge(&self, caller: &Caller, id: &str) -> Result<Alarm, NotAcknowledged> {
        let caller = &caller.clone().allowing_for_pause(self.pauses(), MAX_UNREAD_TIME);
        if let Some(reason) = caller.denial().or_else(|| caller.expiry_reason()) {
            return Err(NotAcknowledged::Forbidden(reason));
        }
        let anonymous = || format!("{} {}", caller.service, caller.origin);
        let by = caller.user.as_ref().map_or_else(anonymous, ToString::to_string);
        let alarm = self.log().change_alarm(id, AlarmChange::Acknowledged, |listed, _| {
            let unacknowledged = listed.filter(|alarm| !alarm.acknowledged)?;
            Some(Alarm { acknowledged: true, acknowledged_by: Some(by), ..unacknowledged })
        });
        alarm.ok_or(NotAcknowledged::Unknown)
    }
}
