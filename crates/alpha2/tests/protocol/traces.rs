//! Replays every file in `tests/traces`, as `--trace` writes them.

use std::path::Path;

use alpha2::{Decoder, Exchange, Progress, Request, Value, ValueType};

use crate::{address, hex, station};

fn request(words: &str) -> Request {
    let (to, what) = words.strip_prefix("station ").unwrap().split_once(": ").unwrap();
    let to = station(to.parse().unwrap());
    match what.split(' ').collect::<Vec<_>>().as_slice() {
        ["line", "check"] => Request::line_check(to),
        [run @ ("run" | "stop")] => Request::run(to, *run == "run"),
        ["read", "clock"] => Request::read_clock(to),
        ["read", "display"] => Request::read_display(to),
        ["set", "clock", time, adjust] => {
            Request::set_clock(to, time.parse().unwrap(), adjust.parse().unwrap()).unwrap()
        }
        ["read", items @ ..] => {
            let item = |item: &&str| match item.strip_suffix(":time_switch") {
                Some(target) => (address(target), ValueType::TimeSwitch),
                None => (address(item), ValueType::of(address(item).area())),
            };
            Request::read(to, &items.iter().map(item).collect::<Vec<_>>()).unwrap()
        }
        ["write", items @ ..] => {
            let item = |item: &&str| {
                let (target, value) = item.split_once('=').unwrap();
                let value = match (value, value.strip_prefix("0x")) {
                    ("on" | "off", _) => Value::Bit(value == "on"),
                    (_, Some(bits)) => Value::TimeSwitch(u32::from_str_radix(bits, 16).unwrap()),
                    _ => Value::Word(value.parse().unwrap()),
                };
                (address(target), value)
            };
            Request::write(to, &items.iter().map(item).collect::<Vec<_>>()).unwrap()
        }
        _ => panic!("unknown request: {words}"),
    }
}

/// The result that a master decodes from the bytes after a request, as a trace prints it.
fn decoded_result(request: &Request, received: &[u8]) -> String {
    let (mut exchange, mut decoder) = (Exchange::new(request), Decoder::default());
    decoder.push(received);
    loop {
        match decoder.next().map(|frame| frame.map(|frame| exchange.accept(&frame))) {
            Some(Ok(Progress::Done(Ok(reply)))) => return reply.to_string(),
            Some(Ok(Progress::Done(Err(failure)))) => return failure.to_string(),
            Some(_) => {}
            None if decoder.missing().is_some() => decoder.abandon_frame(),
            None => return "no answer".into(),
        }
    }
}

/// Checks each exchange in a trace, and returns how many there were.
fn replay(trace: &str) -> usize {
    let mut open = std::collections::HashMap::new();
    let mut checked = 0;
    for line in trace.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let [_time, port, mark, rest] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
            panic!("malformed: {line}")
        };
        let (bytes, words) = rest.split_once("  # ").unwrap_or_default();
        match (mark, open.get_mut(port)) {
            (">", _) => {
                assert_eq!(request(words).encode(), hex(bytes), "{line}");
                open.insert(port, (request(words), Vec::new()));
            }
            ("<", Some((_, received))) => received.extend(hex(bytes)),
            ("<", None) => {}
            ("=", Some((request, received))) => {
                assert_eq!(decoded_result(request, received), rest, "{line}");
                checked += 1;
            }
            _ => panic!("malformed: {line}"),
        }
    }
    checked
}

#[test]
fn every_trace_replays() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/traces");
    let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        assert!(replay(&std::fs::read_to_string(&file).unwrap()) > 0, "{file:?} has no exchange");
    }
}
