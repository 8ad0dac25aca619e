//! A shared line's parser never panics, and takes a frame for a command only if the gateway's own
//! encoder gives that command the same bytes.
#![no_main]

#[allow(dead_code)]
#[path = "../../crates/share/src/request.rs"]
mod request;

use alpha2::{Address, Area, Frame, Request, ValueType};
use request::{Command, Received, Receiver};

/// Every third CW is a time switch, and every seventh address has no tag.
fn type_of(address: Address) -> Option<ValueType> {
    match (address.area(), address.number()) {
        (_, number) if number % 7 == 0 => None,
        (Area::CommunicationWord, number) if number % 3 == 0 => Some(ValueType::TimeSwitch),
        (area, _) => Some(ValueType::of(area)),
    }
}

fn check(station: alpha2::Station, command: u8, data: Vec<u8>) {
    let Ok(parsed) = Command::parse(command, &data, type_of) else { return };
    let encoded = match parsed {
        Command::Read(addresses) => {
            let items: Vec<_> = addresses.iter().map(|&at| (at, type_of(at).unwrap())).collect();
            Ok(Request::read(station, &items).unwrap())
        }
        // The write path refuses a read-only address and a wrong adjustment later.
        Command::Write(values) => Request::write(station, &values),
        Command::SetClock(time, adjust) => Request::set_clock(station, time, adjust),
        Command::Run(run) => Ok(Request::run(station, run)),
        Command::ReadClock => Ok(Request::read_clock(station)),
        Command::ReadDisplay => Ok(Request::read_display(station)),
    };
    if let Ok(request) = encoded {
        assert_eq!(request.encode(), Frame::Long { station, command, data }.encode());
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&first, bytes)) = input.split_first() else { return };
    // Few random frames have a right sum, so the input is also taken as one command's data.
    if bytes.len() <= 247 {
        check(alpha2::Station::default(), first, bytes.to_vec());
    }
    let mut receiver = Receiver::default();
    for chunk in bytes.chunks(usize::from(first) + 1) {
        receiver.push(chunk);
        while let Some((station, received)) = receiver.next() {
            assert!(!bytes.starts_with(b"POST "));
            if let Received::Command(command, data) = received {
                check(station, command, data);
            }
        }
    }
});
