//! Whatever the guard lets through, tokio-modbus decodes without an error or a panic.
#![no_main]

#[path = "../../crates/modbus/src/vetting.rs"]
mod vetting;

use tokio_modbus::{Request, bytes::Bytes};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut received, mut vetted) = (input.to_vec(), Vec::new());
    while vetting::vet_frame(&mut received, &mut vetted) == Ok(true) {
        assert_eq!(usize::from(vetted[5]), vetted.len() - 6);
        Request::try_from(Bytes::from(vetted.split_off(7))).unwrap();
        vetted.clear();
    }
});
