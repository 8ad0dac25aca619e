//! The frame decoder and an exchange, on any bytes in any pieces.
#![no_main]

use alpha2::{Address, Decoder, Exchange, Frame, Request, Station, ValueType};

fn frames(bytes: &[u8], piece: usize) -> Vec<Frame> {
    let mut decoder = Decoder::default();
    let mut frames = Vec::new();
    for piece in bytes.chunks(piece) {
        decoder.push(piece);
        frames.extend(decoder.by_ref().flatten());
    }
    while decoder.missing().is_some() {
        decoder.abandon_frame();
        frames.extend(decoder.by_ref().flatten());
    }
    frames
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [piece, count, bytes @ ..] = input else { return };
    let found = frames(bytes, usize::from(*piece) + 1);
    assert_eq!(found, frames(bytes, bytes.len() + 1));

    let addresses = Address::all().skip(174).take(usize::from(count % 82) + 1);
    let items: Vec<_> = addresses.map(|address| (address, ValueType::of(address.area()))).collect();
    let request = Request::read(Station::default(), &items).unwrap();
    let mut exchange = Exchange::new(&request);
    for frame in &found {
        exchange.accept(frame);
        // A long frame is only ever one that is in the input, with the right sum.
        if let Frame::Long { station, command, data } = frame {
            let body = [&[0x41, station.number(), *command], data.as_slice()].concat();
            let sum = body.iter().map(|&byte| u16::from(byte)).sum::<u16>().to_le_bytes();
            let whole = [&[2, body.len() as u8], body.as_slice(), &[3], &sum].concat();
            assert!(bytes.windows(whole.len()).any(|window| window == whole));
        }
    }
});
