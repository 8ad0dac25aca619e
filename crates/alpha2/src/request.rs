use crate::frame::MAX_LENGTH;
use crate::{Address, Frame, Station, Value, ValueType};

pub(crate) const READ: u8 = 0x00;
const WRITE: u8 = 0x01;
const RUN_STOP: u8 = 0x10;

/// A request that is known to fit a frame, as does its reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub(crate) frame: Frame,
    pub(crate) expects: Expects,
}

/// The frame that ends a request's exchange.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Expects {
    LoneAck,
    Ack,
    Values(Vec<ValueType>),
}

/// Why a request cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// It names no address.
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
}

impl Request {
    /// The bytes that a frame has for addresses and values, in either direction.
    pub const CAPACITY: usize = MAX_LENGTH as usize - 4;

    /// Asks whether a station is there.
    pub fn line_check(station: Station) -> Self {
        Self { frame: Frame::Enquiry(station), expects: Expects::LoneAck }
    }

    /// Reads addresses of any areas, whose types the caller must know.
    pub fn read(station: Station, items: &[(Address, ValueType)]) -> Result<Self, RequestError> {
        let mut payload = Vec::with_capacity(3 * items.len());
        for &(address, value_type) in items {
            check_type(address, value_type)?;
            payload.extend(address.to_wire());
        }
        let data = counted(items.len(), &payload)?;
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
        Ok(Self::long(station, WRITE, counted(items.len(), &payload)?, Expects::Ack))
    }

    /// Starts the controller's program, or stops it.
    pub fn run(station: Station, run: bool) -> Self {
        Self::long(station, RUN_STOP, vec![run.into()], Expects::Ack)
    }

    /// The station that it is for.
    pub const fn station(&self) -> Station {
        self.frame.station()
    }

    /// The bytes to send.
    pub fn encode(&self) -> Vec<u8> {
        self.frame.encode()
    }

    /// The size in bytes of the frame that ends a successful exchange.
    pub fn reply_size(&self) -> usize {
        match &self.expects {
            Expects::LoneAck | Expects::Ack => 5,
            Expects::Values(types) => 9 + values_size(types),
        }
    }

    fn long(station: Station, command: u8, data: Vec<u8>, expects: Expects) -> Self {
        Self { frame: Frame::Long { station, command, data }, expects }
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

fn counted(count: usize, payload: &[u8]) -> Result<Vec<u8>, RequestError> {
    match u8::try_from(count) {
        Ok(0) => Err(RequestError::Empty),
        Ok(count) if payload.len() <= Request::CAPACITY => Ok([&[count], payload].concat()),
        _ => Err(RequestError::RequestTooLong),
    }
}
