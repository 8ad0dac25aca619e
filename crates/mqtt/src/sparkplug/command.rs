//! The payload of a command.
#![deny(clippy::indexing_slicing)]

use a2gw_core::Scalar;
use srad_types::payload::{DataType, Message, Metric, Payload, metric::Value};

/// In bytes. Once decoded, a payload can take hundreds of times as much memory.
const MAX_PAYLOAD: usize = 16 * 1024;

/// Decodes a payload's metrics. A payload that has none is an error.
pub(super) fn metrics(payload: &[u8]) -> Result<Vec<Metric>, String> {
    if payload.len() > MAX_PAYLOAD {
        return Err(format!("the command has over {MAX_PAYLOAD} bytes; send fewer metrics"));
    }
    let metrics = Payload::decode(payload).map(|payload| payload.metrics).ok();
    metrics.filter(|metrics| !metrics.is_empty()).ok_or_else(|| {
        "expected a Sparkplug B payload, which is protobuf, with at least one metric".into()
    })
}

/// Decodes a metric's value. A metric that gives no datatype has `birth_type`, from its birth message.
pub(super) fn value(metric: &Metric, birth_type: DataType) -> Result<Scalar, String> {
    use DataType as T;
    if metric.is_historical() {
        return Err("a metric that is marked historical cannot be written".into());
    }
    let Some(value) = metric.value.as_ref().filter(|_| !metric.is_null()) else {
        return Err("null cannot be written; give a value".into());
    };
    let datatype =
        metric.datatype.filter(|&datatype| datatype != 0).map_or(Ok(birth_type), T::try_from);
    let from_integer =
        |number: i64| number.try_into().map_or(Scalar::Float(number as f64), Scalar::Integer);
    let scalar = match (datatype.unwrap_or(T::Unknown), value) {
        (T::Boolean, &Value::BooleanValue(on)) => Some(Scalar::Bit(on)),
        (T::String | T::Text, Value::StringValue(text)) => Some(Scalar::Text(text.clone())),
        (T::Double, &Value::DoubleValue(number)) => Some(Scalar::Float(number)),
        // Converted through its decimal digits, so that 80.1 does not end up just over a `max` of 80.1.
        (T::Float, Value::FloatValue(number)) => number.to_string().parse().ok().map(Scalar::Float),
        (T::Int8, &Value::IntValue(bits)) => signed(bits, 8).map(from_integer),
        (T::Int16, &Value::IntValue(bits)) => signed(bits, 16).map(from_integer),
        (T::Int32, &Value::IntValue(bits)) => signed(bits, 32).map(from_integer),
        (T::Int64, &Value::LongValue(bits)) => Some(from_integer(bits.cast_signed())),
        (T::UInt8 | T::UInt16 | T::UInt32, &Value::IntValue(number)) => {
            Some(from_integer(number.into()))
        }
        (T::UInt32 | T::UInt64, &Value::LongValue(number)) => {
            number.try_into().ok().map(from_integer)
        }
        _ => None,
    };
    scalar.ok_or_else(|| format!("the value does not fit its datatype; send a {birth_type:?}"))
}

/// Reads a signed integer of `width` bits. Some hosts sign-extend it to 32 bits, and others pad it with
/// zeros. `None` if the upper bits are neither.
fn signed(bits: u32, width: u32) -> Option<i64> {
    let extended = (bits << (32 - width)).cast_signed() >> (32 - width);
    (u64::from(bits) >> width == 0 || extended == bits.cast_signed()).then_some(extended.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(datatype: Option<DataType>, sent: Value) -> Option<Scalar> {
        let metric = Metric {
            datatype: datatype.map(|datatype| datatype as u32),
            value: Some(sent),
            ..Metric::new()
        };
        value(&metric, DataType::Int32).ok()
    }

    #[test]
    fn a_number_is_read_by_its_datatype_and_never_wraps() {
        use {DataType as T, Scalar::*, Value::*};
        for (datatype, sent, expected) in [
            (None, IntValue(0xFFFF_FFEC), Some(Integer(-20))),
            (None, IntValue(0xFFEC), Some(Float(65516.0))),
            (None, DoubleValue(1.0), None),
            (Some(T::Int16), IntValue(0xFFEC), Some(Integer(-20))),
            (Some(T::Int16), IntValue(0xFFFF_FFEC), Some(Integer(-20))),
            (Some(T::Int16), IntValue(0x1_0005), None),
            (Some(T::Int8), IntValue(0x80), Some(Integer(-128))),
            (Some(T::UInt16), IntValue(0xFFEC), Some(Float(65516.0))),
            (Some(T::Int64), LongValue(u64::MAX), Some(Integer(-1))),
            (Some(T::UInt64), LongValue(u64::MAX), None),
            (Some(T::Float), FloatValue(80.1), Some(Float(80.1))),
            (Some(T::Boolean), IntValue(1), None),
            (Some(T::DateTime), LongValue(5), None),
        ] {
            assert_eq!(read(datatype, sent.clone()), expected, "{datatype:?} {sent:?}");
        }
    }
}
