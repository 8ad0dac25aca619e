//! An alarm's entries in the event log.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Alarm;

/// A change in an alarm's state.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AlarmEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When the change happened.
    #[schema(format = DateTime)]
    pub time: String,
    /// What happened.
    pub change: AlarmChange,
    /// The alarm after the change.
    pub alarm: Alarm,
}

/// What has happened to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlarmChange {
    /// The alarm's condition has begun.
    Raised,
    /// The alarm's condition has ended.
    Cleared,
    /// Someone has acknowledged the alarm.
    Acknowledged,
    /// The configuration no longer has the alarm.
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
