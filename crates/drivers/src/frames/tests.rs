//! The expected bytes are from LG's manuals, or worked out from their rules.

use std::collections::BTreeMap;

use a2gw_core::{Name, Raw};

use super::codec::{Frame, find};
use super::*;

fn frame(keys: &str) -> Result<Frame, String> {
    let table: FrameTable = toml::from_str(&format!("direction = 'send'\n{keys}")).unwrap();
    table.frame().map_err(|(key, why)| format!("{key}: {why}"))
}

fn list(role: LineRole, tables: &str) -> Result<FrameList, String> {
    let tables: BTreeMap<Name, FrameTable> = toml::from_str(tables).unwrap();
    let listed = FrameList::new(role, &tables.iter().collect::<Vec<_>>());
    listed.map_err(|(name, (key, why))| format!("{name}.{key}: {why}"))
}

fn data(frame: &Frame, bytes: &[u8], is_quiet: bool) -> Option<Vec<u8>> {
    find(&[frame], bytes, is_quiet).map(|found| found.data)
}

#[test]
fn the_worked_bcc_values() {
    let bcc = |is_ascii: bool, rule: &str| {
        let array = format!("segments = [{{ array = 'a', size = 2, ascii = {is_ascii} }}]");
        let keys = format!(
            "header = '[ENQ]'\n{array}\ntail = '[EOT][BCC]'\nbcc = {{ type = 'hex', {rule} }}"
        );
        frame(&keys).unwrap().encode(&[0x12, 0x34])
    };
    let ranged = |rule: &str, more: &str| format!("rule = '{rule}', range = 'H[0]~T[0]'{more}");
    for (rule, ascii, raw) in [
        ("rule = 'default'".into(), 0xCE, 0x4A),
        (ranged("sum", ""), 0xD3, 0x4F),
        (ranged("xor", ""), 0x05, 0x27),
        (ranged("mul", ""), 0x60, 0x20),
    ] {
        assert_eq!(bcc(true, &rule), [0x05, 0x31, 0x32, 0x33, 0x34, 0x04, ascii]);
        assert_eq!(bcc(false, &rule), [0x05, 0x12, 0x34, 0x04, raw]);
    }
    for (more, value) in [
        (", complement = 1", 0x2C),
        (", complement = 2", 0x2D),
        (", mask = '&FF'", 0xD3),
        (", mask = '|FF'", 0xFF),
        (", mask = '^FF'", 0x2C),
        (", complement = 2, mask = '&0F'", 0x0D),
    ] {
        assert_eq!(bcc(true, &ranged("sum", more))[6], value, "{more}");
    }
}

const EXAMPLE_1: &str = "
    [ask]
    direction = 'send'
    header = '[ENQ]'
    segments = [{ text = 'SND_FRAME' }, { array = 'out', size = 4 }]
    tail = '[EOT][BCC]'
    bcc = { type = 'ascii', rule = 'sum_2', range = 'H [0] ~ T [0]', mask = '^FF' }
    initial = '01 02 03 04'
    polled = true
    reply = 'told'
    [told]
    direction = 'receive'
    header = '[STX]'
    segments = [{ text = 'RCV_FRAME' }, { array = 'in', size = 4 }]
    tail = '[ETX]'
";

#[test]
fn the_manuals_first_example() {
    let list = list(LineRole::Master, EXAMPLE_1).unwrap();
    // 05 + 2AF for the text + 0A + 04 is 2C2, and C2 ^ FF is 3D.
    assert_eq!(
        list.to_string(),
        "send ask: 05 53 4E 44 5F 46 52 41 4D 45 01 02 03 04 04 33 44\n\
         receive told: 02 52 43 56 5F 46 52 41 4D 45 .. .. .. .. 03\n"
    );
    let (ask, told) = (&list.entries[0].frame, &list.entries[1].frame);
    assert_eq!(
        data(told, b"\x02RC\x02RCV_FRAME\x03\x02\x03\xFF\x03", false),
        Some(vec![3, 2, 3, 255])
    );
    let valid = ask.encode(&[1, 2, 3, 4]);
    for bit in 0..8 * valid.len() {
        let mut damaged = valid.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        // A `d` for the `D` of the BCC means the same.
        assert_eq!(data(ask, &damaged, true).is_some(), damaged.ends_with(b"3d"), "{bit}");
    }
}

#[test]
fn the_manuals_second_example_has_no_header_or_tail() {
    let of_slave = frame("segments = [{ text = '%D0.0.0' }, { array = 'a', size = 4 }]").unwrap();
    assert_eq!(data(&of_slave, b"%D0.0.0abcd", true), Some(b"abcd".into()));
    let both_ways = frame("segments = [{ text = '%QB0.1.0' }, { array = 'a', size = 1 }]").unwrap();
    assert_eq!(both_ways.encode(&[7]), b"%QB0.1.0\x07");
    assert_eq!(data(&both_ways, b"%Q%QB0.1.0\x07", true), Some(vec![7]));
    // More bytes may follow, which would mean that one of these is noise.
    assert_eq!(data(&both_ways, b"%QB0.1.0\x07", false), None);
    assert_eq!(data(&both_ways, b"%QB0.1.0\xFF\x07", true), None);
    let bare = frame("segments = [{ array = 'a', size = 2 }]\ntail = '[CR]'").unwrap();
    assert_eq!(
        (data(&bare, b"ab\r", false), data(&bare, b"?ab\r", true)),
        (Some(b"ab".into()), None)
    );
}

#[test]
fn a_short_frame_is_not_found_in_a_long_ones_data() {
    let long =
        frame("header = '[STX]'\nsegments = [{ array = 'a', size = 3 }]\ntail = '[ETX]'").unwrap();
    let short = frame("header = '[ACK]'").unwrap();
    let found = |bytes| find(&[&short, &long], bytes, true).map(|found| found.index);
    assert_eq!(
        [found(b"\x02\x06"), found(b"\x02\x06ab\x03"), found(b"\x06")],
        [None, Some(1), Some(0)]
    );
}

#[test]
fn noise_neither_shifts_an_open_ended_frame_nor_passes_for_an_ack() {
    let open = frame("header = '[STX]'\nsegments = [{ array = 'a', size = 2 }]").unwrap();
    assert_eq!(data(&open, b"\x02\x02\x01", true), Some(vec![2, 1]));
    assert_eq!(data(&open, b"\x02\x02\x01\xFF", true), None);
    let ack = frame("header = '[ACK]'").unwrap();
    assert_eq!(data(&ack, b"\x06", true), Some(vec![]));
    for bytes in [&b"\x15\x06"[..], b"\x02\x06\x03", b"\x06\xFF"] {
        assert_eq!(data(&ack, bytes, true), None);
    }
}

#[test]
fn only_a_frame_that_is_unchanged_inherits_what_was_written() {
    let old = list(LineRole::Master, EXAMPLE_1).unwrap();
    old.entries[0].record_sent(vec![9; 4]);
    for (from, to, data) in [
        ("RCV_FRAME", "OTHER", [9; 4]),
        ("SND_FRAME", "OTHER", [1, 2, 3, 4]),
        ("01 02 03 04", "00 00 00 00", [0; 4]),
    ] {
        let mut new = list(LineRole::Master, &EXAMPLE_1.replace(from, to)).unwrap();
        new.inherit(&old);
        assert_eq!(new.entries[0].data(), data, "{from}");
    }
}

#[test]
fn each_format_is_read_and_written_at_its_offset() {
    let list = list(LineRole::Master, EXAMPLE_1).unwrap();
    for (address, bytes, raw) in [
        ("[1].7", [0, 0x80, 0, 0], Raw::Bit(true)),
        ("[3]", [0, 0, 0, 0xFE], Raw::Word(254)),
        ("[3]:i8", [0, 0, 0, 0xFE], Raw::Word(-2)),
        ("[1]:u16", [0, 0x34, 0xF2, 0], Raw::Word(0xF234)),
        ("[1]:I16BE", [0, 0xFF, 0xEC, 0], Raw::Word(-20)),
        ("[0]:u32", [1, 0, 0, 0x80], Raw::Word(0x8000_0001)),
        ("[0]:i32be", [0x80, 0, 0, 1], Raw::Word(-0x7FFF_FFFF)),
        ("[0]:decimal4.1", *b"-2.5", Raw::Word(-25)),
        ("[0]:text4", *b"ab  ", Raw::Text("ab".into())),
    ] {
        let [read, written] =
            ["in", "out"].map(|array| list.field(&format!("{array}{address}")).unwrap());
        let mut data = [0; 4];
        written.write(&raw, &mut data).unwrap();
        assert_eq!((read.read(&bytes), data), (Ok(raw), bytes), "{address}");
    }
    let limits = |address| list.field(address).unwrap().usual_options().raw_limits;
    assert_eq!(
        [limits("in[0]:i8"), limits("in[0]:u16"), limits("in[0]:i32")],
        [(-128, 127), (0, 65535), (i32::MIN, 0x7FFF_FFFF)]
    );
    for address in ["in[4]", "in[1]:u32", "in[0].8", "in[0]:u24", "in", "inn[0]", "in[0]:text0"] {
        assert!(list.field(address).is_err(), "{address}");
    }
}

#[test]
fn a_value_of_the_wrong_type_is_an_error() {
    let list = list(LineRole::Master, EXAMPLE_1).unwrap();
    for (address, raw) in [
        ("out[0].1", Raw::Word(1)),
        ("out[0]:u16", Raw::Bit(true)),
        ("out[0]:decimal4", Raw::Text("1".into())),
        ("out[0]:text4", Raw::Now),
    ] {
        let error = list.entries[0].data_with(&[(list.field(address).unwrap(), raw)]).unwrap_err();
        assert!(error.starts_with("not sent"), "{error}");
    }
}

#[test]
fn a_definition_that_cannot_work_is_explained() {
    for (old, new, words) in [
        ("'[ENQ]'", "'ENQ'", "ask.header: give up to 3 characters, each in brackets"),
        ("'[ENQ]'", "'[A][NUL][ENQ][STX]'", "ask.header: give up to 3"),
        ("'[EOT][BCC]'", "'[EOT]'", "ask.tail: a frame has both"),
        ("T [0]", "T[1]", "ask.bcc: its range must have some bytes, and not [BCC] itself"),
        ("H [0] ~ T [0]", "T[0]~H[0]", "later one of H[0], S[0], S[1], T[0], T[1]"),
        ("'^FF'", "'FF'", "ask.bcc: `mask` is"),
        ("'in', size = 4", "'in', size = 246", "told.segments: the frame has 257 bytes"),
        ("'in', size = 4", "'out', size = 4", "two arrays are named \"out\""),
        ("{ text = 'RCV_FRAME' }", "{ hex = '123' }", "told.segments: each is"),
        ("'01 02 03 04'", "'01'", "ask.initial: is for a send frame: the 4 bytes"),
        ("initial = '01 02 03 04'", "", "ask.initial: this frame is sent before any write"),
        ("reply = 'told'", "reply = 'ask'", "ask.reply: must name a frame of the other direction"),
        ("reply = 'told'", "", "ask.polled: is for a master's send frame that has a `reply`"),
    ] {
        let error = list(LineRole::Master, &EXAMPLE_1.replace(old, new)).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
    assert!(list(LineRole::Slave, EXAMPLE_1).unwrap_err().contains("check the port's `role`"));
    let unpolled = EXAMPLE_1.replace("polled = true", "").replace("initial =", "#");
    let list = list(LineRole::Master, &unpolled).unwrap();
    assert!(list.field("in[0]").unwrap_err().contains("add `polled = true`"));
    assert!(list.field("out[0]:u16").unwrap_err().contains("would send the rest"));
    assert!(list.field("out[0]:u32").is_ok());
}
