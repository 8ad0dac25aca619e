//! An alarm as users see it in the list.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Name;

/// A condition that needs attention. It is listed until it has cleared and been acknowledged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Alarm {
    /// The device, the tag if there is one, and the kind, as in `boiler.flow.high`.
    pub id: String,
    /// The device that the alarm is about.
    pub device: Name,
    /// The tag that the alarm is about, if any.
    pub tag: Option<Name>,
    /// What raises the alarm.
    pub kind: AlarmKind,
    /// How urgent the alarm is.
    #[serde(default)]
    pub priority: AlarmPriority,
    /// What is wrong, in words.
    pub message: String,
    /// The value that raised the alarm.
    #[schema(schema_with = crate::any_value)]
    pub value: Value,
    /// The unit of that value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// What the controller's display showed when the alarm was raised.
    pub display: Option<String>,
    /// Whether the condition still holds.
    pub active: bool,
    /// Whether the alarm has been acknowledged since it was last raised.
    pub acknowledged: bool,
    /// When the alarm was last raised.
    #[schema(format = DateTime)]
    pub raised: String,
    /// When the alarm cleared.
    #[schema(format = DateTime)]
    pub cleared: Option<String>,
    /// Who acknowledged the alarm: a token's name, or else the service and the caller's address.
    pub acknowledged_by: Option<String>,
}

impl Alarm {
    pub(super) fn new(id: String, device: Name, kind: AlarmKind, value: Value) -> Self {
        Self {
            id,
            device,
            tag: None,
            kind,
            priority: AlarmPriority::Normal,
            message: String::new(),
            value,
            unit: None,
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
    /// A value above its high limit.
    High,
    /// A value below its low limit.
    Low,
    /// A bit in its alarm state.
    Bit,
    /// A controller that does not answer.
    Offline,
    /// An input for which the controller reports a sensor fault.
    SensorFault,
    /// A clock that the controller reports as wrong.
    ClockError,
    /// A service or a store of the gateway itself that cannot do its job.
    Failing,
}

/// How urgent an alarm is.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ToSchema,
    JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum AlarmPriority {
    /// It can wait.
    Low,
    /// The default.
    #[default]
    Normal,
    /// It is worth waking someone.
    High,
}
