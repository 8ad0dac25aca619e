//! Alarms: what they are, and how they are acknowledged.

mod components;
mod edits;
mod rule;
mod source;
mod watcher;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

pub use rule::AlarmRule;
pub(crate) use source::Source;

use crate::events::EventLog;
use crate::write::LONGEST_BACKLOG;
use crate::{Caller, Gateway, Name};

/// A condition that needs attention. It is listed until it has cleared and been acknowledged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Alarm {
    /// Its device, its tag if it has one, and its kind, as in `boiler.flow.high`.
    pub id: String,
    /// Its device.
    pub device: Name,
    /// Its tag.
    pub tag: Option<Name>,
    /// What raises it.
    pub kind: AlarmKind,
    /// What is wrong, in words.
    pub message: String,
    /// The value that raised it.
    #[schema(schema_with = crate::any_value)]
    pub value: Value,
    /// What the controller's display showed then.
    pub display: Option<String>,
    /// Whether the condition still holds.
    pub active: bool,
    /// Whether someone has seen it since it was last raised.
    pub acknowledged: bool,
    /// When it was last raised.
    #[schema(format = DateTime)]
    pub raised: String,
    /// When it cleared.
    #[schema(format = DateTime)]
    pub cleared: Option<String>,
    /// The token's name, or else the service and the caller's address.
    pub acknowledged_by: Option<String>,
}

impl Alarm {
    fn new(id: String, device: Name, kind: AlarmKind, value: Value) -> Self {
        Self {
            id,
            device,
            tag: None,
            kind,
            message: String::new(),
            value,
            display: None,
            active: true,
            acknowledged: false,
            raised: String::new(),
            cleared: None,
            acknowledged_by: None,
        }
    }
}

/// What raises an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlarmKind {
    /// A word above its limit.
    High,
    /// A word below its limit.
    Low,
    /// A bit in its alarm state.
    Bit,
    /// A controller that does not answer.
    Offline,
    /// An input whose sensor the controller flags.
    SensorFault,
    /// A clock that the controller knows to be wrong.
    ClockError,
    /// A service or a store of the gateway itself that cannot do its job.
    Failing,
}

/// One step in the life of an alarm.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AlarmEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When it happened.
    #[schema(format = DateTime)]
    pub time: String,
    /// What happened.
    pub change: AlarmChange,
    /// The alarm after that.
    pub alarm: Alarm,
}

/// What has happened to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlarmChange {
    /// Its condition has begun.
    Raised,
    /// Its condition has ended.
    Cleared,
    /// Someone has seen it.
    Acknowledged,
    /// The configuration no longer has it.
    Removed,
}

impl AlarmEvent {
    pub(crate) fn log(&self) {
        let Alarm { id, message, acknowledged_by, .. } = &self.alarm;
        match self.change {
            AlarmChange::Raised => tracing::warn!(%id, text = message, "alarm raised"),
            AlarmChange::Cleared => tracing::info!(%id, "alarm cleared"),
            AlarmChange::Acknowledged => {
                tracing::info!(%id, by = acknowledged_by, "alarm acknowledged");
            }
            AlarmChange::Removed => tracing::info!(%id, "alarm removed"),
        }
    }
}

impl EventLog {
    /// Lists a new alarm as raised now, unless it is active already.
    fn raise_alarm(&self, alarm: Alarm) {
        self.change_alarm(&alarm.id.clone(), AlarmChange::Raised, |listed, time| {
            let is_new = listed.is_none_or(|listed| !listed.active);
            is_new.then(|| Alarm { raised: time.into(), ..alarm })
        });
    }

    fn clear_alarm(&self, id: &str) {
        self.change_alarm(id, AlarmChange::Cleared, |listed, time| {
            let alarm = listed.filter(|alarm| alarm.active)?;
            Some(Alarm { active: false, cleared: Some(time.into()), ..alarm })
        });
    }

    fn remove_alarm(&self, id: &str) {
        self.change_alarm(id, AlarmChange::Removed, |listed, _| {
            Some(Alarm { active: false, acknowledged: true, ..listed? })
        });
    }
}

/// Why an alarm was not acknowledged.
#[derive(Debug, PartialEq, Eq)]
pub enum NotAcknowledged {
    /// The caller may only read, or its command is too old, for this reason.
    Forbidden(&'static str),
    /// No such alarm is listed.
    Unknown,
}

impl Gateway {
    /// Marks an alarm as seen. Doing so again changes nothing.
    pub fn acknowledge(&self, caller: &Caller, id: &str) -> Result<Alarm, NotAcknowledged> {
        let caller = &caller.clone().allowing_for_pause(self.pauses(), LONGEST_BACKLOG);
        if let Some(reason) = caller.denial().or_else(|| caller.lateness()) {
            return Err(NotAcknowledged::Forbidden(reason));
        }
        let anonymous = || format!("{} {}", caller.service, caller.origin);
        let by = caller.user.as_ref().map_or_else(anonymous, ToString::to_string);
        let seen = self.log().change_alarm(id, AlarmChange::Acknowledged, |listed, _| {
            let unseen = listed.filter(|alarm| !alarm.acknowledged)?;
            Some(Alarm { acknowledged: true, acknowledged_by: Some(by), ..unseen })
        });
        seen.ok_or(NotAcknowledged::Unknown)
    }
}
