use alpha2::{DecodeError, Decoder, Frame};

use crate::{hex, station};

const TWO_WORDS: &str = "02 03 40 00 21 02 08 41 00 00 02 32 00 0F 00 03 84 00";

fn frames_in_chunks(bytes: &[u8], size: usize) -> Vec<Frame> {
    let mut decoder = Decoder::default();
    let mut frames = Vec::new();
    for chunk in bytes.chunks(size) {
        decoder.push(chunk);
        frames.extend(decoder.by_ref().flatten());
    }
    frames
}

fn two_words() -> Vec<Frame> {
    let data = Frame::Long { station: station(0), command: 0, data: hex("02 32 00 0F 00") };
    vec![Frame::Complete(station(0)), data]
}

#[test]
fn frames_may_arrive_in_pieces_of_any_size() {
    for size in 1..=18 {
        assert_eq!(frames_in_chunks(&hex(TWO_WORDS), size), two_words());
    }
}

#[test]
fn noise_before_a_frame_is_skipped() {
    let bytes = hex(&format!("FF 00 02 02 FB 02 03 40 {TWO_WORDS}"));
    assert_eq!(frames_in_chunks(&bytes, 1), two_words());
}

#[test]
fn control_bytes_in_data_are_data() {
    let bytes = hex("02 09 41 00 00 03 02 03 40 00 06 03 8F 00");
    let data = hex("03 02 03 40 00 06");
    assert_eq!(
        frames_in_chunks(&bytes, 1),
        [Frame::Long { station: station(0), command: 0, data }]
    );
}

#[test]
fn the_data_of_a_frame_with_a_wrong_sum_yields_no_frame() {
    let mut decoder = Decoder::default();
    decoder.push(&hex("02 09 41 00 00 03 02 03 40 00 06 03 90 00"));
    assert_eq!(decoder.collect::<Vec<_>>(), [Err(DecodeError::Corrupt(station(0)))]);
}

#[test]
fn an_abandoned_frame_gives_up_the_frames_that_it_swallowed() {
    let mut decoder = Decoder::default();
    decoder.push(&hex(&format!("02 F0 41 00 00 {TWO_WORDS}")));
    assert_eq!(decoder.next(), None);
    assert_eq!(decoder.missing(), Some(0xF0 + 5 - 23));
    decoder.abandon_frame();
    assert_eq!(decoder.by_ref().flatten().collect::<Vec<_>>(), two_words());
    assert_eq!(decoder.missing(), None);
}
