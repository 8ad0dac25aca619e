use std::sync::Arc;

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use serde_json::Value;
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::Schema;
use utoipa::{PartialSchema, ToSchema};

use crate::{Raw, Scalar, Tag, any_value};

/// How far a sample can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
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
    /// Read on time, but the controller reports a fault of the input's sensor, or of its clock.
    SensorFault,
}

impl Quality {
    const BY_CODE: [Self; 6] =
        [Self::Good, Self::Waiting, Self::Stale, Self::Offline, Self::Refused, Self::SensorFault];

    /// The quality as a number from 1, for systems that cannot take text.
    pub fn code(self) -> u8 {
        self as u8 + 1
    }

    /// The quality that has this number.
    pub fn from_code(code: u8) -> Option<Self> {
        Self::BY_CODE.into_iter().find(|quality| quality.code() == code)
    }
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
    /// When the controller gave that value.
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

    /// The value in its tag's fixed type, if the quality is good.
    pub fn scalar(&self) -> Option<Scalar> {
        self.tag.scalar(&self.value()).filter(|_| self.quality == Quality::Good)
    }

    /// The sample's timestamp: when it was read, or `announced` if its quality does not come from a
    /// reading, as with `stale` or `offline`.
    pub fn dated(&self, announced: Timestamp) -> Timestamp {
        let is_reading = matches!(self.quality, Quality::Good | Quality::SensorFault);
        self.time.filter(|_| is_reading).unwrap_or(announced)
    }

    /// The value of a bit, a word or a float as a number, even if the word has names.
    pub fn number(&self) -> Option<f64> {
        self.tag.options().number(self.raw.as_ref()?)
    }
}

/// What is known of one tag.
#[derive(Serialize, ToSchema)]
struct SampleJson<'a> {
    device: &'a str,
    tag: &'a str,
    #[schema(schema_with = any_value)]
    value: Value,
    /// The value before scaling, where it is a number.
    #[schema(required)]
    raw: Option<i64>,
    quality: Quality,
    /// When the controller last gave the value.
    #[schema(required, format = DateTime)]
    time: Option<String>,
    /// Why the quality is `refused` or `sensor_fault`.
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<&'a str>,
}

impl Serialize for Sample {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let json = SampleJson {
            device: self.tag.device(),
            tag: self.tag.name(),
            value: self.value(),
            raw: self.raw.as_ref().and_then(Raw::number),
            quality: self.quality,
            time: self.time.map(|time| format!("{time:.3}")),
            detail: self.detail.as_deref(),
        };
        json.serialize(serializer)
    }
}

impl PartialSchema for Sample {
    fn schema() -> RefOr<Schema> {
        SampleJson::schema()
    }
}

impl ToSchema for Sample {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        SampleJson::schemas(schemas);
    }
}
