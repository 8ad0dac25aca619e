//! A DCMD's payload, decoded down to the value of each metric.
#![no_main]

#[path = "../../crates/mqtt/src/sparkplug/command.rs"]
mod command;

use a2gw_core::Scalar;
use srad_types::payload::{DataType, metric::Value};

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    for metric in command::metrics(payload).unwrap_or_default() {
        // A number is decoded only from a number, and only into a number.
        match (command::value(&metric, DataType::Int32), &metric.value) {
            (Err(_), _) | (Ok(Scalar::Text(_)), Some(Value::StringValue(_))) => {}
            (Ok(Scalar::Bit(on)), sent) => assert_eq!(*sent, Some(Value::BooleanValue(on))),
            (Ok(number), sent) => {
                assert!(!matches!(number, Scalar::Text(_)));
                assert!(!matches!(
                    sent,
                    None | Some(Value::BooleanValue(_) | Value::StringValue(_))
                ));
            }
        }
    }
});
