//! Whatever passes validation, tokio-modbus decodes without an error or a panic.
#![no_main]

#[path = "../../crates/modbus/src/validation.rs"]
mod validation;

use tokio_modbus::{Request, bytes::Bytes};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut received, mut validated) = (input.to_vec(), Vec::new());
    while validation::validate_frame(&mut received, &mut validated) == Ok(true) {
        assert_eq!(usize::from(validated[5]), validated.len() - 6);
        Request::try_from(Bytes::from(validated.split_off(7))).unwrap();
        validated.clear();
    }
});
