use alpha2::{Address, Area, Request, RequestError, Value, ValueType};

use crate::{address, station};

fn each<T: Copy>(area: Area, count: usize, item: T) -> Vec<(Address, T)> {
    area.addresses().take(count).map(|address| (address, item)).collect()
}

#[test]
fn a_read_holds_82_addresses_or_61_time_switches() {
    let read = |count, of| Request::read(station(0), &each(Area::CommunicationWord, count, of));
    assert_eq!(read(82, ValueType::Word).unwrap().encode()[1], 250);
    assert_eq!(read(83, ValueType::Word), Err(RequestError::RequestTooLong));
    assert!(read(61, ValueType::TimeSwitch).is_ok());
    assert_eq!(read(62, ValueType::TimeSwitch), Err(RequestError::ReplyTooLong));
    assert_eq!(read(0, ValueType::Word), Err(RequestError::Empty));
}

#[test]
fn a_write_holds_61_bits_49_words_or_35_time_switches() {
    for (area, value, max) in [
        (Area::CommunicationBit, Value::Bit(true), 61),
        (Area::CommunicationWord, Value::Word(-1), 49),
        (Area::CommunicationWord, Value::TimeSwitch(0x800A_A501), 35),
    ] {
        let write = |count| Request::write(station(0), &each(area, count, value));
        assert!(write(max).is_ok());
        assert_eq!(write(max + 1), Err(RequestError::RequestTooLong));
    }
}

#[test]
fn read_only_areas_and_wrong_types_never_become_a_frame() {
    let write = |target, value| Request::write(station(0), &[(address(target), value)]);
    assert_eq!(write("M1", Value::Bit(true)), Err(RequestError::ReadOnly(address("M1"))));
    assert_eq!(write("AI1", Value::Word(1)), Err(RequestError::ReadOnly(address("AI1"))));
    assert_eq!(write("O1", Value::Word(1)), Err(RequestError::WrongType(address("O1"))));
    assert_eq!(write("CW1", Value::Bit(true)), Err(RequestError::WrongType(address("CW1"))));
    let read = Request::read(station(0), &[(address("AI1"), ValueType::TimeSwitch)]);
    assert_eq!(read, Err(RequestError::WrongType(address("AI1"))));
}
