//! Converts between samples and OPC UA's values, times and status codes.

use a2gw_core::{Quality, Recorded, Sample, Scalar, ScalarType, Tag};
use jiff::Timestamp;
use opcua::types::{DataTypeId, DataValue, DateTime, StatusCode, Variant};

pub(crate) const TICKS_PER_MILLISECOND: i64 = 10_000;
/// The time from 1601, where OPC UA's clock begins, to 1970.
const EPOCH_MILLISECONDS: i64 = 11_644_473_600_000;

/// Truncates to the millisecond, as the other services and the history do.
pub(crate) fn date_time(time: Timestamp) -> DateTime {
    ((time.as_millisecond() + EPOCH_MILLISECONDS) * TICKS_PER_MILLISECOND).into()
}

/// `None` for OPC UA's null time.
pub(crate) fn timestamp(time: DateTime, rounds_up: bool) -> Option<Timestamp> {
    let ticks = time.ticks().saturating_add(if rounds_up { TICKS_PER_MILLISECOND - 1 } else { 0 });
    let since_1970 = (ticks / TICKS_PER_MILLISECOND - EPOCH_MILLISECONDS).max(0);
    (!time.is_null()).then(|| Timestamp::from_millisecond(since_1970).unwrap_or(Timestamp::MAX))
}

pub(crate) fn data_type(tag: &Tag) -> DataTypeId {
    match tag.scalar_type() {
        ScalarType::Bit => DataTypeId::Boolean,
        ScalarType::Integer => DataTypeId::Int16,
        ScalarType::Float => DataTypeId::Double,
        ScalarType::Text => DataTypeId::String,
    }
}

/// The value of a write. `None` unless it has exactly the tag's type, as Part 4 forbids a server to
/// convert it.
pub(crate) fn scalar(tag: &Tag, variant: &Variant) -> Option<Scalar> {
    Some(match (tag.scalar_type(), variant) {
        (ScalarType::Bit, &Variant::Boolean(on)) => Scalar::Bit(on),
        (ScalarType::Integer, &Variant::Int16(number)) => Scalar::Integer(number),
        (ScalarType::Float, &Variant::Double(number)) => Scalar::Float(number),
        (ScalarType::Text, Variant::String(text)) => Scalar::Text(text.value().clone()?),
        _ => return None,
    })
}

pub(crate) fn live(sample: &Sample, now: Timestamp) -> DataValue {
    if !sample.tag.is_readable() {
        return without_value(StatusCode::BadNotReadable, now);
    }
    let value = data_value(sample.quality, sample.scalar(), sample.dated(now));
    DataValue { server_timestamp: Some(date_time(now)), ..value }
}

pub(crate) fn recorded(tag: &Tag, sample: &Recorded) -> DataValue {
    match sample.quality {
        Some(quality) => data_value(quality, tag.scalar(&sample.value), sample.time),
        None => without_value(StatusCode::BadDataLost, sample.time),
    }
}

pub(crate) fn without_value(status: StatusCode, time: Timestamp) -> DataValue {
    let time = Some(date_time(time));
    DataValue {
        status: Some(status),
        source_timestamp: time,
        server_timestamp: time,
        ..DataValue::null()
    }
}

/// A value that is not good gets a Bad status and no value. Uncertain with the last value would not
/// work: the library does not notify subscribers if only the status changes.
fn data_value(quality: Quality, value: Option<Scalar>, time: Timestamp) -> DataValue {
    let variant = match (quality, value) {
        (Quality::Good, Some(Scalar::Bit(on))) => Ok(on.into()),
        (Quality::Good, Some(Scalar::Integer(number))) => Ok(number.into()),
        (Quality::Good, Some(Scalar::Float(number))) => Ok(number.into()),
        (Quality::Good, Some(Scalar::Text(text))) => Ok(text.into()),
        (Quality::Good, None) => Err(StatusCode::BadTypeMismatch),
        (Quality::Waiting, _) => Err(StatusCode::BadWaitingForInitialData),
        (Quality::Stale, _) => Err(StatusCode::BadTimeout),
        (Quality::Offline, _) => Err(StatusCode::BadNoCommunication),
        (Quality::Refused, _) => Err(StatusCode::BadConfigurationError),
        (Quality::SensorFault, _) => Err(StatusCode::BadSensorFailure),
    };
    match variant {
        Ok(variant) => DataValue { value: Some(variant), ..without_value(StatusCode::Good, time) },
        Err(status) => without_value(status, time),
    }
}
