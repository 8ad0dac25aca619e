use std::sync::Arc;

use jiff::Timestamp;
use serde::ser::{Serialize, SerializeStruct, Serializer};
use serde_json::Value;

use crate::{Raw, Tag};

/// How far a sample can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(into = "&str")]
pub enum Quality {
    /// Read on time.
    Good,
    /// Not read yet.
    Waiting,
    /// Too old, or perhaps changed by a write that could not be read back.
    Stale,
    /// The controller does not answer. The last value is kept.
    Offline,
    /// The controller refuses the address, or has another type there.
    Refused,
    /// Read on time, but the controller flags the input's sensor, or its clock.
    SensorFault,
}

impl From<Quality> for &str {
    fn from(quality: Quality) -> Self {
        match quality {
            Quality::Good => "good",
            Quality::Waiting => "waiting",
            Quality::Stale => "stale",
            Quality::Offline => "offline",
            Quality::Refused => "refused",
            Quality::SensorFault => "sensor_fault",
        }
    }
}

/// What is known of one tag at one moment. It serialises as the JSON that every service sends.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sample {
    /// The tag.
    pub tag: Arc<Tag>,
    /// The last value that the controller gave.
    pub raw: Option<Raw>,
    /// When it gave it.
    pub time: Option<Timestamp>,
    /// How far the value can be trusted.
    pub quality: Quality,
    /// Why the quality is `refused` or `sensor_fault`.
    pub detail: Option<Arc<str>>,
}

impl Sample {
    /// The value as users see it, or null.
    pub fn value(&self) -> Value {
        self.raw.as_ref().map_or(Value::Null, |raw| self.tag.value(raw))
    }
}

impl Serialize for Sample {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Sample", 7)?;
        fields.serialize_field("device", self.tag.device())?;
        fields.serialize_field("tag", self.tag.name())?;
        fields.serialize_field("value", &self.value())?;
        fields.serialize_field("raw", &self.raw.as_ref().and_then(Raw::number))?;
        fields.serialize_field("quality", &self.quality)?;
        fields.serialize_field("time", &self.time.map(|time| format!("{time:.3}")))?;
        if let Some(detail) = &self.detail {
            fields.serialize_field("detail", detail)?;
        }
        fields.end()
    }
}
