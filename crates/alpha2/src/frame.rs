use std::{fmt, str::FromStr};

pub(crate) const STX: u8 = 0x02;
pub(crate) const ETX: u8 = 0x03;
pub(crate) const SHORT: u8 = 0x40;
pub(crate) const LONG: u8 = 0x41;
pub(crate) const ENQ: u8 = 0x05;
pub(crate) const ACK: u8 = 0x06;
pub(crate) const NAK: u8 = 0x15;
pub(crate) const COMPLETE: u8 = 0x21;

/// The largest valid value of the length byte.
pub(crate) const MAX_LENGTH: u8 = 250;

/// A controller's number on its line, 0 to 15.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Station(u8);

/// The number is not that of a [`Station`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a station is a number from 0 to 15, as set in the controller's Serial Com menu")]
#[non_exhaustive]
pub struct StationError;

impl Station {
    /// The station with this number.
    pub const fn new(number: u8) -> Result<Self, StationError> {
        if number < 16 { Ok(Self(number)) } else { Err(StationError) }
    }

    /// All sixteen stations.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..16).map(Self)
    }

    /// The station's number.
    pub const fn number(self) -> u8 {
        self.0
    }
}

impl From<Station> for u8 {
    fn from(station: Station) -> Self {
        station.0
    }
}

impl FromStr for Station {
    type Err = StationError;

    fn from_str(text: &str) -> Result<Self, StationError> {
        Self::new(text.trim().parse().map_err(|_| StationError)?)
    }
}

impl fmt::Display for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The error code of a NAK. It displays as the cause and what to check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nak(pub u8);

impl Nak {
    /// The request's sum was wrong.
    pub const SUM: Self = Self(1);
    /// The request had a wrong length or an unknown command.
    pub const PROTOCOL: Self = Self(2);
    /// An address or a value is out of range, or the memory cassette is write-protected.
    pub const DEVICE: Self = Self(3);
    /// Run or stop failed.
    pub const REMOTE: Self = Self(4);
    /// Not a valid date or time.
    pub const DATE_TIME: Self = Self(5);
}

impl fmt::Display for Nak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match *self {
            Self::SUM => "the request arrived damaged; check the wiring and look for noise",
            Self::PROTOCOL => "the request has a length or a command that it does not expect",
            Self::DEVICE => {
                "address or value out of range; check the model and the Link Block setting, \
                 and for a write the memory cassette's write protection"
            }
            Self::REMOTE => "run or stop failed; check the controller's program for an error",
            Self::DATE_TIME => "not a valid date or time",
            _ => "an error code that the manual does not list",
        };
        write!(f, "NAK {:02X}: {meaning}", self.0)
    }
}

/// One frame, in either direction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Frame {
    /// A line check.
    Enquiry(Station),
    /// The answer to a line check, or the end of a write.
    Ack(Station),
    /// The request has arrived, and its result follows.
    Complete(Station),
    /// The request is refused.
    Nak(Station, Nak),
    /// A frame with a command, data and a sum.
    Long {
        /// The station that receives or sends the frame.
        station: Station,
        /// The command byte.
        command: u8,
        /// The bytes between the command and ETX.
        data: Vec<u8>,
    },
}

impl Frame {
    /// The station that receives or sends the frame.
    pub const fn station(&self) -> Station {
        match *self {
            Self::Enquiry(station)
            | Self::Ack(station)
            | Self::Complete(station)
            | Self::Nak(station, _)
            | Self::Long { station, .. } => station,
        }
    }

    /// The frame's bytes. The caller must keep a long frame within a length of 250.
    #[doc(hidden)]
    pub fn encode(&self) -> Vec<u8> {
        let station = self.station().number();
        match self {
            Self::Enquiry(_) => vec![STX, 3, SHORT, station, ENQ],
            Self::Ack(_) => vec![STX, 3, SHORT, station, ACK],
            Self::Complete(_) => vec![STX, 3, SHORT, station, COMPLETE],
            Self::Nak(_, Nak(code)) => vec![STX, 4, SHORT, station, NAK, *code],
            Self::Long { command, data, .. } => {
                let body = [&[LONG, station, *command], data.as_slice()].concat();
                [&[STX, body.len() as u8], body.as_slice(), &[ETX], &sum(&body)].concat()
            }
        }
    }
}

/// The check bytes of a long frame's body, low first.
pub(crate) fn sum(body: &[u8]) -> [u8; 2] {
    body.iter().fold(0u16, |sum, &byte| sum.wrapping_add(byte.into())).to_le_bytes()
}

/// Displays bytes as the manual prints them: `02 03 40 00 05`.
#[derive(Clone, Copy, Debug)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for byte in self.0 {
            write!(f, "{separator}{byte:02X}")?;
            separator = " ";
        }
        Ok(())
    }
}
