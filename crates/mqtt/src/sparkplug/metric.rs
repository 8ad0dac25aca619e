//! Converts tags and their samples to Sparkplug metrics.

use a2gw_core::{Quality, Recorded, Sample, Scalar, ScalarType, Tag};
use jiff::Timestamp;
use srad_types::payload::{DataType, Metric, PropertySet, PropertyValue, metric, property_value};

pub(super) fn milliseconds(time: Timestamp) -> u64 {
    time.as_millisecond().try_into().unwrap_or_default()
}

/// A word is an Int32, as implementations disagree on how to encode a negative Int16.
pub(super) fn data_type(tag: &Tag) -> DataType {
    match tag.scalar_type() {
        ScalarType::Bit => DataType::Boolean,
        ScalarType::Integer => DataType::Int32,
        ScalarType::Float => DataType::Double,
        ScalarType::Text => DataType::String,
    }
}

/// A metric with no properties.
pub(super) fn named(
    name: &str,
    datatype: DataType,
    value: Option<metric::Value>,
    time: Timestamp,
) -> Metric {
    Metric {
        name: Some(name.into()),
        timestamp: Some(milliseconds(time)),
        datatype: Some(datatype as u32),
        is_null: value.is_none().then_some(true),
        value,
        ..Metric::new()
    }
}

/// `announced` is the timestamp for a quality that does not come from a reading, such as `stale`.
pub(super) fn live(sample: &Sample, announced: Timestamp) -> Metric {
    tag_metric(&sample.tag, sample.scalar(), sample.quality, sample.dated(announced))
}

/// `None` if the record only marks a gap, or the tag has changed its type since it was recorded.
pub(super) fn historical(tag: &Tag, sample: &Recorded) -> Option<Metric> {
    let quality = sample.quality?;
    let value = if quality == Quality::Good { Some(tag.scalar(&sample.value)?) } else { None };
    Some(Metric { is_historical: Some(true), ..tag_metric(tag, value, quality, sample.time) })
}

/// Like [`live`], with the properties that describe the tag. They have the names that Ignition and Tahu
/// use.
pub(super) fn for_birth(sample: &Sample, announced: Timestamp) -> Metric {
    use property_value::Value::{BooleanValue, DoubleValue, StringValue};
    let mut metric = live(sample, announced);
    let options = sample.tag.options();
    let properties = metric.properties.get_or_insert_default();
    add_property(properties, "readOnly", DataType::Boolean, BooleanValue(!options.writable));
    for (key, text) in [("engUnit", &options.unit), ("documentation", &options.label)] {
        if let Some(text) = text {
            add_property(properties, key, DataType::String, StringValue(text.clone()));
        }
    }
    if let Some((low, high)) = sample.tag.range() {
        add_property(properties, "engLow", DataType::Double, DoubleValue(low));
        add_property(properties, "engHigh", DataType::Double, DoubleValue(high));
    }
    metric
}

fn tag_metric(tag: &Tag, value: Option<Scalar>, quality: Quality, time: Timestamp) -> Metric {
    let value = value.map(|value| match value {
        Scalar::Bit(on) => metric::Value::BooleanValue(on),
        Scalar::Integer(number) => metric::Value::IntValue(i32::from(number).cast_unsigned()),
        Scalar::Float(number) => metric::Value::DoubleValue(number),
        Scalar::Text(text) => metric::Value::StringValue(text),
    });
    let code = match quality {
        Quality::Good => 192,
        Quality::Waiting | Quality::Stale | Quality::Offline => 500,
        Quality::Refused | Quality::SensorFault => 0,
    };
    let mut properties = PropertySet::default();
    add_property(
        &mut properties,
        "Quality",
        DataType::Int32,
        property_value::Value::IntValue(code),
    );
    Metric { properties: Some(properties), ..named(tag.name(), data_type(tag), value, time) }
}

fn add_property(
    set: &mut PropertySet,
    key: &str,
    datatype: DataType,
    value: property_value::Value,
) {
    set.keys.push(key.into());
    set.values.push(PropertyValue {
        r#type: Some(datatype as u32),
        is_null: None,
        value: Some(value),
    });
}

#[cfg(test)]
mod tests {
    use a2gw_core::{Float, Raw};
    use property_value::Value::{BooleanValue, DoubleValue};

    use super::*;
    use crate::test_device;

    fn property(metric: &Metric, key: &str) -> Option<property_value::Value> {
        let properties = metric.properties.as_ref()?;
        let index = properties.keys.iter().position(|each| each == key)?;
        properties.values[index].value.clone()
    }

    #[test]
    fn a_float_is_a_double_whose_range_is_not_that_of_a_word() {
        let device = test_device::with_floats();
        let metric =
            for_birth(&device.sample(device.tag("setpoint").unwrap()), Timestamp::UNIX_EPOCH);
        assert_eq!(metric.datatype, Some(DataType::Double as u32));
        assert_eq!(property(&metric, "readOnly"), Some(BooleanValue(false)));
        assert_eq!(property(&metric, "engLow"), Some(DoubleValue(-0.5)));
        assert_eq!(property(&metric, "engHigh"), Some(DoubleValue(100_000.0)));
    }

    #[test]
    fn a_computed_float_is_read_only_and_keeps_its_digits() {
        let device = test_device::with_floats();
        let tag = device.tag("average").unwrap();
        let raw = Raw::Float(Float::new(70_000.123_456).unwrap());
        device.set_computed(tag, Ok((raw, Quality::Good, Timestamp::UNIX_EPOCH)));
        let metric = for_birth(&device.sample(tag), Timestamp::UNIX_EPOCH);
        assert_eq!(metric.value, Some(metric::Value::DoubleValue(70_000.123_456)));
        assert_eq!(property(&metric, "readOnly"), Some(BooleanValue(true)));
        assert_eq!(property(&metric, "engHigh"), Some(DoubleValue(f32::MAX.into())));
    }
}
