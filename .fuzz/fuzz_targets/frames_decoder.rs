//! The search for frames, on any bytes and any frame layouts.
#![no_main]

#[expect(dead_code, reason = "the configuration uses the rest")]
#[path = "../../crates/drivers/src/frames/codec.rs"]
mod codec;

use codec::{Bcc, Cell, Frame, Operation, find};

fn frame(shape: [u8; 4], has_bcc: bool) -> Frame {
    let cells = |byte| match byte {
        0..64 => vec![Cell::Byte],
        64..128 => vec![Cell::Digit; 2],
        _ => vec![Cell::Fixed(byte & 3)],
    };
    let mut cells: Vec<_> = shape.into_iter().flat_map(cells).collect();
    let bcc = has_bcc.then(|| Bcc {
        is_ascii: false,
        rule: Operation::Xor,
        range: 0..cells.len(),
        afterwards: vec![],
    });
    cells.extend(has_bcc.then_some(Cell::Check));
    Frame { cells, bcc }
}

libfuzzer_sys::fuzz_target!(|input: ([u8; 4], [u8; 4], bool, &[u8])| {
    let (one, other, is_quiet, bytes) = input;
    let frames = [&frame(one, true), &frame(other, false)];
    let Some(found) = find(&frames, bytes, is_quiet) else { return };
    // A frame that is found is in the input, and is found again after it is re-encoded.
    let frame = frames[found.index];
    let encoded = frame.encode(&found.data);
    let original = &bytes[found.end - frame.cells.len()..found.end];
    let unchecked = encoded.len() - usize::from(frame.bcc.is_some());
    assert!(encoded[..unchecked].eq_ignore_ascii_case(&original[..unchecked]));
    assert_eq!(find(&[frame], &encoded, true).map(|again| again.data), Some(found.data));
});
