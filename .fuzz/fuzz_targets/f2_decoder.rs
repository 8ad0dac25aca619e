//! An exchange with an F2-232GF, on any reply bytes.
#![no_main]

#[path = "../../crates/drivers/src/f2/codec.rs"]
mod codec;

libfuzzer_sys::fuzz_target!(|input: (bool, &[u8])| {
    let (expects_text, bytes) = input;
    let (mut exchange, enquiry) = codec::Exchange::begin(0x13, "0954231F", &[], expects_text);
    let mut repeats = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        let step = exchange.hear(byte);
        // A write is sent again only for a NAK, and three times at most.
        if step.send == enquiry {
            repeats += 1;
            assert!(repeats <= 3 && bytes[index - 2] == 0x15);
        }
        match step.end {
            Some(Ok(text)) => return assert!(text.len() <= 256 && (expects_text || byte == 0x06)),
            Some(Err(_)) => return assert_eq!(step.send, [codec::EOT]),
            None => {}
        }
    }
});
