//! The worked exchanges of chapter 7, byte for byte. The replies to the line check and to the
//! three requests for O1 are not printed there, and follow from the frame rules.

use alpha2::{Reply, Request, Value, ValueType};

use crate::{address, answer, hex, station};

const ACKNOWLEDGED: &str = "02 03 40 00 21 02 03 40 00 06";

#[track_caller]
fn assert_exchange(request: &Request, sent: &str, received: &str, reply: Reply) {
    assert_eq!(request.encode(), hex(sent));
    assert_eq!(answer(request, &hex(received)), Some(Ok(reply)));
}

#[track_caller]
fn assert_write(target: &str, value: Value, sent: &str) {
    let request = Request::write(station(0), &[(address(target), value)]).unwrap();
    assert_exchange(&request, sent, ACKNOWLEDGED, Reply::Ack);
}

#[test]
fn line_check() {
    let request = Request::line_check(station(0));
    assert_exchange(&request, "02 03 40 00 05", "02 03 40 00 06", Reply::Ack);
}

#[test]
fn read_a_bit() {
    assert_exchange(
        &Request::read(station(0), &[(address("O1"), ValueType::Bit)]).unwrap(),
        "02 07 41 00 00 01 42 01 00 03 85 00",
        "02 03 40 00 21 02 05 41 00 00 01 00 03 42 00",
        Reply::Values(vec![Value::Bit(false)]),
    );
}

#[test]
fn read_two_words() {
    let items = [(address("CW5"), ValueType::Word), (address("CW6"), ValueType::Word)];
    let request = Request::read(station(0), &items).unwrap();
    assert_exchange(
        &request,
        "02 0A 41 00 00 02 69 05 00 69 06 00 03 20 01",
        "02 03 40 00 21 02 08 41 00 00 02 32 00 0F 00 03 84 00",
        Reply::Values(vec![Value::Word(50), Value::Word(15)]),
    );
    assert_eq!(request.reply_size(), 13);
}

#[test]
fn set_and_reset_a_bit() {
    assert_write("O1", Value::Bit(true), "02 08 41 00 01 01 42 01 00 01 03 87 00");
    assert_write("O1", Value::Bit(false), "02 08 41 00 01 01 42 01 00 00 03 86 00");
}

#[test]
fn write_a_word() {
    assert_write("CW3", Value::Word(4369), "02 09 41 00 01 01 69 03 00 11 11 03 D1 00");
}

#[test]
fn a_word_goes_low_byte_first() {
    let request = Request::write(station(0), &[(address("CW4"), Value::Word(4651))]).unwrap();
    assert_eq!(request.encode()[6..11], hex("69 04 00 2B 12"));
}

#[test]
fn run_and_stop() {
    for (run, sent) in [(true, "02 04 41 00 10 01 03 52 00"), (false, "02 04 41 00 10 00 03 51 00")]
    {
        assert_exchange(&Request::run(station(0), run), sent, ACKNOWLEDGED, Reply::Ack);
    }
}

#[test]
fn write_time_switches() {
    for (target, bits, sent) in [
        ("CW1", 0x800A_A501, "02 0B 41 00 01 01 69 01 00 80 0A A5 01 03 DD 01"),
        ("CW2", 0x8185_4600, "02 0B 41 00 01 01 69 02 00 81 85 46 00 03 FA 01"),
        ("CW3", 0x8903_9447, "02 0B 41 00 01 01 69 03 00 89 03 94 47 03 16 02"),
        ("CW4", 0x9119_891F, "02 0B 41 00 01 01 69 04 00 91 19 89 1F 03 02 02"),
    ] {
        assert_write(target, Value::TimeSwitch(bits), sent);
    }
}

#[test]
fn set_the_clock() {
    let request =
        Request::set_clock(station(4), "2004-05-30T10:11:00".parse().unwrap(), -8).unwrap();
    let sent = "02 0B 41 04 21 D4 07 05 1E 0A 0B 00 F8 03 71 02";
    assert_exchange(&request, sent, "02 03 40 04 21 02 03 40 04 06", Reply::Ack);
}
