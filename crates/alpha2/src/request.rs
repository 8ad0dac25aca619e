use jiff::civil::DateTime;

use crate::frame::MAX_LENGTH;
use crate::{Address, Clock, Frame, Station, Value, ValueType, display};

pub(crate) const READ: u8 = 0x00;
pub(crate) const WRITE: u8 = 0x01;
pub(crate) const RUN_STOP: u8 = 0x10;
pub(crate) const READ_CLOCK: u8 = 0x20;
pub(crate) const SET_CLOCK: u8 = 0x21;
pub(crate) const READ_DISPLAY: u8 = 0x30;

/// A validated request: both the request and its reply fit in one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub(crate) frame: Frame,
    pub(crate) expects: Expects,
    /// A write's values, kept for display: its bytes do not tell a word from a time switch.
    pub(crate) written: Vec<(Address, Value)>,
}

/// The frame that ends a request's exchange.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Expects {
    /// An ACK with no "complete" before it, which answers a line check.
    LoneAck,
    /// An ACK after "complete".
    Ack,
    Values(Vec<ValueType>),
    Clock,
    Display,
}

/// Why a request cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The request names no address.
    #[error("a request needs at least one address")]
    Empty,
    /// The request would not fit a frame.
    #[error("the request is too long for one frame; split it")]
    RequestTooLong,
    /// The reply would not fit a frame.
    #[error("the reply would be too long for one frame; split the request")]
    ReplyTooLong,
    /// The address cannot hold that type.
    #[error("{0} cannot hold a value of that type")]
    WrongType(Address),
    /// The protocol cannot write the address.
    #[error("{0} is read-only")]
    ReadOnly(Address),
    /// The year or the adjustment is out of range.
    #[error("the year must be from 1990 to 2099, and the adjustment from -41 to 83")]
    Clock,
}

impl Request {
    /// How many bytes of addresses and values fit in a frame, in either direction.
    pub const CAPACITY: usize = MAX_LENGTH as usize - 4;

    /// Asks whether a station is there.
    pub fn line_check(station: Station) -> Self {
        Self { frame: Frame::Enquiry(station), expects: Expects::LoneAck, written: Vec::new() }
    }

    /// Reads addresses of any areas, whose types the caller must know.
    pub fn read(station: Station, items: &[(Address, ValueType)]) -> Result<Self, RequestError> {
        let mut payload = Vec::with_capacity(3 * items.len());
        for &(address, value_type) in items {
            check_type(address, value_type)?;
            payload.extend(address.to_wire());
        }
        let data = prefix_with_count(items.len(), &payload)?;
        let types: Vec<_> = items.iter().map(|&(_, value_type)| value_type).collect();
        if values_size(&types) > Self::CAPACITY {
            return Err(RequestError::ReplyTooLong);
        }
        Ok(Self::long(station, READ, data, Expects::Values(types)))
    }

    /// Writes addresses of any areas. The controller may apply some before it refuses another.
    pub fn write(station: Station, items: &[(Address, Value)]) -> Result<Self, RequestError> {
        let mut payload = Vec::new();
        for &(address, value) in items {
            if !address.area().is_writable() {
                return Err(RequestError::ReadOnly(address));
            }
            check_type(address, value.value_type())?;
            payload.extend(address.to_wire());
            value.encode(&mut payload);
        }
        let request =
            Self::long(station, WRITE, prefix_with_count(items.len(), &payload)?, Expects::Ack);
        Ok(Self { written: items.to_vec(), ..request })
    }

    /// Starts the controller's program, or stops it.
    pub fn run(station: Station, run: bool) -> Self {
        Self::long(station, RUN_STOP, vec![run.into()], Expects::Ack)
    }

    /// Reads the clock. Needs firmware 2.20.
    pub fn read_clock(station: Station) -> Self {
        Self::long(station, READ_CLOCK, Vec::new(), Expects::Clock)
    }

    /// Sets the clock and its adjustment, which cannot be set separately. Needs firmware 2.20.
    pub fn set_clock(station: Station, time: DateTime, adjust: i8) -> Result<Self, RequestError> {
        let data = Clock::encode(time, adjust).ok_or(RequestError::Clock)?;
        Ok(Self::long(station, SET_CLOCK, data, Expects::Ack))
    }

    /// Reads the display. Needs firmware 3.00.
    pub fn read_display(station: Station) -> Self {
        Self::long(station, READ_DISPLAY, Vec::new(), Expects::Display)
    }

    /// The station that the request is for.
    pub const fn station(&self) -> Station {
        self.frame.station()
    }

    /// The bytes to send.
    pub fn encode(&self) -> Vec<u8> {
        self.frame.encode()
    }

    /// The maximum size, in bytes, of the frame that ends a successful exchange.
    pub fn reply_size(&self) -> usize {
        match &self.expects {
            Expects::LoneAck | Expects::Ack => 5,
            Expects::Values(types) => 9 + values_size(types),
            Expects::Clock => 8 + Clock::SIZE,
            Expects::Display => 8 + display::MAX_SIZE,
        }
    }

    fn long(station: Station, command: u8, data: Vec<u8>, expects: Expects) -> Self {
        Self { frame: Frame::Long { station, command, data }, expects, written: Vec::new() }
    }
}

pub(crate) fn values_size(types: &[ValueType]) -> usize {
    types.iter().map(|value_type| value_type.size()).sum()
}

fn check_type(address: Address, value_type: ValueType) -> Result<(), RequestError> {
    if value_type.occurs_in(address.area()) {
        Ok(())
    } else {
        Err(RequestError::WrongType(address))
    }
}

fn prefix_with_count(count: usize, payload: &[u8]) -> Result<Vec<u8>, RequestError> {
    match u8::try_from(count) {
        Ok(0) => Err(RequestError::Empty),
        Ok(count) if payload.len() <= Request::CAPACITY => Ok([&[count], payload].concat()),
        _ => Err(RequestError::RequestTooLong),
    }
}
