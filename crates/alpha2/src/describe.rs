//! Requests, replies and frames as text, as a trace shows them.

use std::fmt::{self, Display, Formatter};

use crate::request::{Expects, READ, READ_CLOCK, READ_DISPLAY, RUN_STOP, SET_CLOCK, WRITE};
use crate::{Address, Frame, Reply, Request, Value, ValueType};

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bit(on) => f.write_str(if *on { "on" } else { "off" }),
            Self::Word(word) => word.fmt(f),
            Self::TimeSwitch(bits) => write!(f, "0x{bits:08X}"),
        }
    }
}

impl Display for Frame {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "station {}: ", self.station())?;
        match self {
            Self::Enquiry(_) => f.write_str("line check"),
            Self::Ack(_) => f.write_str("ACK"),
            Self::Complete(_) => f.write_str("complete"),
            Self::Nak(_, nak) => write!(f, "NAK {:02X}", nak.0),
            Self::Long { command, data, .. } => {
                write!(f, "command {command:02X} with {} bytes", data.len())
            }
        }
    }
}

impl Display for Request {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Frame::Long { station, command, data } = &self.frame else { return self.frame.fmt(f) };
        write!(f, "station {station}: ")?;
        match (*command, data.as_slice(), &self.expects) {
            (READ, [_, addresses @ ..], Expects::Values(types)) => {
                f.write_str("read")?;
                let addresses =
                    addresses.as_chunks().0.iter().filter_map(|&at| Address::from_wire(at));
                addresses.zip(types).try_for_each(|(address, value_type)| {
                    let mark =
                        if *value_type == ValueType::TimeSwitch { ":time_switch" } else { "" };
                    write!(f, " {address}{mark}")
                })
            }
            (WRITE, ..) => {
                f.write_str("write")?;
                self.written.iter().try_for_each(|(address, value)| write!(f, " {address}={value}"))
            }
            (RUN_STOP, [0], _) => f.write_str("stop"),
            (RUN_STOP, ..) => f.write_str("run"),
            (READ_CLOCK, ..) => f.write_str("read clock"),
            (READ_DISPLAY, ..) => f.write_str("read display"),
            (SET_CLOCK, &[low, high, month, day, hour, minute, second, adjust], _) => write!(
                f,
                "set clock {}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02} {}",
                u16::from_le_bytes([low, high]),
                adjust.cast_signed()
            ),
            _ => write!(f, "command {command:02X}"),
        }
    }
}

impl Display for Reply {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ack => f.write_str("ACK"),
            Self::Values(values) => {
                f.write_str("values")?;
                values.iter().try_for_each(|value| write!(f, " {value}"))
            }
            Self::Clock(clock) => {
                let status = match (clock.valid, clock.summer_time) {
                    (false, _) => "invalid",
                    (true, false) => "winter",
                    (true, true) => "summer",
                };
                write!(f, "clock {} {} {status}", clock.time, clock.adjust)
            }
            Self::Display(text) => write!(f, "display {text:?}"),
        }
    }
}
