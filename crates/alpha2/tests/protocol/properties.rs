use alpha2::{Address, Decoder, Frame, Reply, Request, Value, ValueType};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{answer, long_reply, station};

/// A read of words, and its reply.
fn read_of(words: &[i16]) -> (Request, Vec<u8>) {
    let addresses = Address::all().skip(184).take(words.len());
    let items: Vec<_> = addresses.map(|address| (address, ValueType::Word)).collect();
    let mut data = vec![words.len() as u8];
    data.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    (Request::read(station(0), &items).unwrap(), long_reply(0, &data))
}

fn values(words: &[i16]) -> Reply {
    Reply::Values(words.iter().map(|&word| Value::Word(word)).collect())
}

/// Words whose bytes often look like the start or the end of a frame.
fn words() -> impl Strategy<Value = Vec<i16>> {
    prop::collection::vec([tricky_byte(), tricky_byte()].prop_map(i16::from_le_bytes), 1..=82)
}

fn tricky_byte() -> impl Strategy<Value = u8> {
    prop_oneof![prop::sample::select(&[0, 2, 3, 4, 6, 0x15, 0x21, 0x40, 0x41]), any::<u8>()]
}

fn frames(bytes: &[u8], piece: usize) -> Vec<Frame> {
    let mut decoder = Decoder::default();
    let mut frames = Vec::new();
    for piece in bytes.chunks(piece) {
        decoder.push(piece);
        frames.extend(decoder.by_ref().flatten());
        assert!(decoder.missing().is_none_or(|missing| (1..=250).contains(&missing)));
    }
    frames
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..Default::default() })]

    #[test]
    fn any_words_are_read_as_they_are(words in words()) {
        let (request, reply) = read_of(&words);
        prop_assert_eq!(answer(&request, &reply), Some(Ok(values(&words))));
    }

    #[test]
    fn no_changed_lost_or_added_byte_gives_other_values(
        words in words(), at: prop::sample::Index, change in 1..=255_u8, kind in 0..3,
    ) {
        let (request, mut reply) = read_of(&words);
        let at = at.index(reply.len());
        match kind {
            0 => reply[at] ^= change,
            1 => drop(reply.remove(at)),
            _ => reply.insert(at, change),
        }
        if let Some(Ok(accepted)) = answer(&request, &reply) {
            prop_assert_eq!(accepted, values(&words));
        }
    }

    #[test]
    fn how_bytes_are_split_makes_no_difference(
        bytes in prop::collection::vec(tricky_byte(), 0..600), words in words(), piece in 1..40_usize,
    ) {
        let bytes = [bytes, read_of(&words).1].concat();
        prop_assert_eq!(frames(&bytes, piece), frames(&bytes, bytes.len()));
    }
}
