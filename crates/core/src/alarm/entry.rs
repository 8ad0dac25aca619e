//! An alarm as users see it in the list.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Name;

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
    pub(super) fn new(id: String, device: Name, kind: AlarmKind, value: Value) -> Self {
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
