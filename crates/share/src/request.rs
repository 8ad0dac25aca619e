//! Parses what a client sends. It does no I/O, and is fuzzed.
#![deny(clippy::indexing_slicing)]

use alpha2::{
    Address, Clock, DecodeError, Decoder, Frame, Hex, Nak, Request, Station, Value, ValueType,
};
use jiff::civil::DateTime;

pub(crate) const READ: u8 = 0x00;
pub(crate) const WRITE: u8 = 0x01;
const RUN_STOP: u8 = 0x10;
pub(crate) const READ_CLOCK: u8 = 0x20;
const SET_CLOCK: u8 = 0x21;
pub(crate) const READ_DISPLAY: u8 = 0x30;

/// Any web page can make a browser send this to a port, with frames of its choice as the body.
const HTTP_WITH_BODY: &[u8] = b"POST ";

/// Finds the requests in one connection's bytes. Less than one frame stays buffered.
#[derive(Default)]
pub(crate) struct Receiver {
    decoder: Decoder,
    first_bytes: Vec<u8>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Received {
    LineCheck,
    /// A long frame with a wrong sum or length.
    Damaged,
    /// A command's byte and its data.
    Command(u8, Vec<u8>),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Command {
    Read(Vec<Address>),
    Write(Vec<(Address, Value)>),
    Run(bool),
    ReadClock,
    /// The time, and the adjustment.
    SetClock(DateTime, i8),
    ReadDisplay,
}

/// A NAK, and its cause for the log.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Refusal(pub(crate) Nak, pub(crate) String);

impl Receiver {
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        let missing = HTTP_WITH_BODY.len() - self.first_bytes.len();
        self.first_bytes.extend(bytes.iter().take(missing));
        if !self.is_from_browser() {
            self.decoder.push(bytes);
        }
    }

    pub(crate) fn is_from_browser(&self) -> bool {
        self.first_bytes == HTTP_WITH_BODY
    }

    /// Whether a frame has begun, and has not ended.
    pub(crate) fn is_within_frame(&self) -> bool {
        self.decoder.missing().is_some()
    }

    /// Forgets a frame that has broken off, which would otherwise swallow the next.
    pub(crate) fn abandon_frame(&mut self) {
        self.decoder = Decoder::default();
    }

    /// The next request and its station. A controller ignores all else.
    pub(crate) fn next(&mut self) -> Option<(Station, Received)> {
        self.decoder.find_map(|item| match item {
            Ok(Frame::Enquiry(station)) => Some((station, Received::LineCheck)),
            Ok(Frame::Long { station, command, data }) => {
                Some((station, Received::Command(command, data)))
            }
            Err(DecodeError::Corrupt(station)) => Some((station, Received::Damaged)),
            Ok(_) | Err(_) => None,
        })
    }
}

pub(crate) fn is_write(command: u8) -> bool {
    matches!(command, WRITE | RUN_STOP | SET_CLOCK)
}

impl Command {
    /// `type_of` gives the type of an address that has a tag. A frame does not tell a word from a
    /// time switch.
    pub(crate) fn parse(
        command: u8,
        data: &[u8],
        type_of: impl Fn(Address) -> Option<ValueType>,
    ) -> Result<Self, Refusal> {
        match (command, data) {
            (READ, &[count @ 1..=u8::MAX, ref items @ ..]) => read(count, items, type_of),
            (WRITE, &[count @ 1..=u8::MAX, ref items @ ..]) => write(count, items, type_of),
            (RUN_STOP, &[run @ (0 | 1)]) => Ok(Self::Run(run == 1)),
            (READ_CLOCK, []) => Ok(Self::ReadClock),
            (SET_CLOCK, &[low, high, a, b, c, d, e, f]) => {
                let [month, day, hour, minute, second, adjust] =
                    [a, b, c, d, e, f].map(u8::cast_signed);
                let time = DateTime::new(
                    i16::from_le_bytes([low, high]),
                    month,
                    day,
                    hour,
                    minute,
                    second,
                    0,
                );
                let time = time.ok().filter(|time| Clock::YEARS.contains(&time.year()));
                let why = || format!("{} is not a date and a time", Hex(data));
                time.map(|time| Self::SetClock(time, adjust))
                    .ok_or_else(|| Refusal(Nak::DATE_TIME, why()))
            }
            (READ_DISPLAY, []) => Ok(Self::ReadDisplay),
            _ => Err(Refusal(
                Nak::PROTOCOL,
                format!("command {command:02X} is unknown, or has the wrong length"),
            )),
        }
    }
}

fn wrong_length() -> Refusal {
    Refusal(Nak::PROTOCOL, "the frame's length does not suit its addresses".into())
}

fn address(wire: [u8; 3]) -> Result<Address, Refusal> {
    Address::from_wire(wire)
        .ok_or_else(|| Refusal(Nak::DEVICE, format!("{} is no address", Hex(&wire))))
}

fn no_tag(addresses: &[Address]) -> Refusal {
    let names: Vec<_> = addresses.iter().map(Address::to_string).collect();
    Refusal(Nak::DEVICE, format!("there is no tag for {}; add one", names.join(", ")))
}

fn read(
    count: u8,
    items: &[u8],
    type_of: impl Fn(Address) -> Option<ValueType>,
) -> Result<Command, Refusal> {
    if items.len() != 3 * usize::from(count) {
        return Err(wrong_length());
    }
    let addresses: Vec<_> =
        items.as_chunks().0.iter().copied().map(address).collect::<Result<_, _>>()?;
    // All of them are named, so that one edit of the configuration is enough.
    let untagged: Vec<_> = addresses.iter().copied().filter(|&at| type_of(at).is_none()).collect();
    if !untagged.is_empty() {
        return Err(no_tag(&untagged));
    }
    let size: usize = addresses.iter().filter_map(|&at| type_of(at)).map(ValueType::size).sum();
    if size > Request::CAPACITY {
        return Err(Refusal(Nak::PROTOCOL, "the reply would not fit a frame".into()));
    }
    Ok(Command::Read(addresses))
}

fn write(
    count: u8,
    mut items: &[u8],
    type_of: impl Fn(Address) -> Option<ValueType>,
) -> Result<Command, Refusal> {
    let mut values = Vec::new();
    for _ in 0..count {
        let (&wire, rest) = items.split_first_chunk().ok_or_else(wrong_length)?;
        let address = address(wire)?;
        let value_type = type_of(address).ok_or_else(|| no_tag(&[address]))?;
        let (bytes, rest) = rest.split_at_checked(value_type.size()).ok_or_else(wrong_length)?;
        let not_a_bit =
            || Refusal(Nak::DEVICE, format!("{address} is a bit, and cannot be {}", Hex(bytes)));
        values.push((address, Value::decode(bytes).ok_or_else(not_a_bit)?));
        items = rest;
    }
    if items.is_empty() { Ok(Command::Write(values)) } else { Err(wrong_length()) }
}
