use std::sync::Arc;

use jiff::civil::DateTime;

use super::{Float, Kind, time_switch};

/// How many seconds a clock can advance between a write and its read-back. Each of the two may
/// wait out two timeouts.
const MAX_READ_BACK_DELAY: i64 = 15;

/// What a controller holds at an address, before any scaling.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Raw {
    /// On or off.
    Bit(bool),
    /// A whole number, within its tag's [limits](crate::TagOptions::raw_limits).
    Word(i64),
    /// The 32 bits of a time switch.
    TimeSwitch(u32),
    /// Text, such as that on a display.
    Text(Arc<str>),
    /// A controller's local time.
    Clock {
        /// The time.
        time: DateTime,
        /// False if the controller reports that its time is wrong.
        valid: bool,
    },
    /// A placeholder in a write to a clock. The actor replaces it with the time at which it sends
    /// the frame, so a driver never sees it.
    Now,
    /// A floating-point number.
    Float(Float),
}

impl Raw {
    /// The whole number that a sample's JSON shows as `raw`, if there is one.
    pub fn number(&self) -> Option<i64> {
        match *self {
            Self::Bit(on) => Some(on.into()),
            Self::Word(word) => Some(word),
            Self::TimeSwitch(bits) => Some(bits.into()),
            Self::Text(_) | Self::Clock { .. } | Self::Now | Self::Float(_) => None,
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Bit(_) => Kind::Bit,
            Self::Word(_) => Kind::Word,
            Self::TimeSwitch(_) => Kind::TimeSwitch,
            Self::Text(_) => Kind::Text,
            Self::Clock { .. } | Self::Now => Kind::Clock,
            Self::Float(_) => Kind::Float,
        }
    }

    /// Whether reading back `read` confirms that this value was written.
    pub(crate) fn is_confirmed_by(&self, read: &Self) -> bool {
        match (self, read) {
            (Self::Clock { time: set, .. }, Self::Clock { time: read, valid }) => {
                *valid && (0..=MAX_READ_BACK_DELAY).contains(&read.duration_since(*set).as_secs())
            }
            (Self::TimeSwitch(written), Self::TimeSwitch(read)) => {
                time_switch::value(*written) == time_switch::value(*read)
            }
            // A controller may hold only single precision.
            (Self::Float(written), Self::Float(read)) => written.to_f32() == read.to_f32(),
            _ => self == read,
        }
    }
}
