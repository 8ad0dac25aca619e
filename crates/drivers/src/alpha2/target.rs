//! The α2's addresses, and what the core needs to know about each.

use std::{fmt, str::FromStr, time::Duration};

use a2gw_core::internal::{ModbusPlace, TagRole};
use a2gw_core::{Cost, Kind, Raw, did_you_mean};
use alpha2::{Address, Area, ValueType};

use super::cut::Cut;
use super::modbus_map;

/// What a tag of an α2 stands for. It parses from the tag's `address`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Target {
    /// A bit or a word.
    Numbered(Address),
    /// A CW that the program has made a time switch.
    TimeSwitch(Address),
    /// The text on the display. It cannot be written.
    Display,
    /// The local time.
    Clock,
    /// The clock's drift correction.
    ClockAdjust,
    /// Starts and stops the program. It cannot be read.
    Run,
    /// A part of the display. It is taken from a read of [`Display`](Self::Display).
    #[doc(hidden)]
    Cut(Cut),
}

const NAMED: [(&str, Target); 4] = [
    ("display", Target::Display),
    ("clock", Target::Clock),
    ("clock_adjust", Target::ClockAdjust),
    ("run", Target::Run),
];

/// K1 to K8.
const KEYS: [TagRole; 8] = [
    TagRole::KeyOk,
    TagRole::KeyEsc,
    TagRole::KeyPlus,
    TagRole::KeyMinus,
    TagRole::KeyUp,
    TagRole::KeyDown,
    TagRole::KeyRight,
    TagRole::KeyLeft,
];

/// Targets of one lane can share a frame.
enum Lane {
    Numbered,
    /// Kept apart from words. In one frame, a time switch configured as a word and a word
    /// configured as a time switch would cancel out, and give a reply of the expected length.
    TimeSwitches,
    Display,
    Clock,
    ClockAdjust,
    Run,
}

/// The bytes that name an address in a request.
const ADDRESS_SIZE: usize = 3;
/// A sensor fault on analogue input n is flagged by system bit n + 16.
const SENSOR_FLAG_OFFSET: u8 = 16;
/// M3 is on and off for half a second each.
const BLINKING_BIT: u8 = 3;

/// Recordings suggest 40 to 100 ms for each CW that is written.
const MAX_CW_STORE_TIME: Duration = Duration::from_millis(150);

fn cost(lane: Lane, request: usize, reply: usize) -> Option<Cost> {
    Some(Cost { lane: lane as u8, request: request as u16, reply: reply as u16 })
}

impl Target {
    /// The address and the value type of a numbered target or a time switch.
    pub(super) fn item(self) -> Option<(Address, ValueType)> {
        match self {
            Self::Numbered(address) => Some((address, ValueType::of(address.area()))),
            Self::TimeSwitch(address) => Some((address, ValueType::TimeSwitch)),
            _ => None,
        }
    }

    /// The address of a numbered target or a time switch. `None` for a named target.
    pub fn address(self) -> Option<Address> {
        self.item().map(|(address, _)| address)
    }

    fn is_in(self, area: Area) -> bool {
        self.address().is_some_and(|address| address.area() == area)
    }
}

impl a2gw_core::Address for Target {
    fn kind(&self) -> Kind {
        match self {
            Self::Numbered(address) if address.area().holds_bits() => Kind::Bit,
            Self::Numbered(_) | Self::ClockAdjust => Kind::Word,
            Self::TimeSwitch(_) => Kind::TimeSwitch,
            Self::Display => Kind::Text,
            Self::Clock => Kind::Clock,
            Self::Run => Kind::Bit,
            Self::Cut(cut) => cut.kind(),
        }
    }

    // The display and the clock have no count byte in either direction, hence two bytes less.
    fn read_cost(&self) -> Option<Cost> {
        match (self, self.item()) {
            (Self::Numbered(_), Some((_, value_type))) => {
                cost(Lane::Numbered, ADDRESS_SIZE, value_type.size())
            }
            (_, Some((_, value_type))) => cost(Lane::TimeSwitches, ADDRESS_SIZE, value_type.size()),
            (Self::Display | Self::Cut(_), _) => cost(Lane::Display, 0, 48 - 2),
            (Self::Clock, _) => cost(Lane::Clock, 0, 10 - 2),
            (Self::ClockAdjust, _) => cost(Lane::ClockAdjust, 0, 10 - 2),
            _ => None,
        }
    }

    fn write_cost(&self) -> Option<Cost> {
        match (self, self.item()) {
            (_, Some((address, value_type))) if address.area().is_writable() => {
                cost(Lane::Numbered, ADDRESS_SIZE + value_type.size(), 0)
            }
            (Self::Clock | Self::ClockAdjust, _) => cost(Lane::Clock, 0, 0),
            (Self::Run, _) => cost(Lane::Run, 0, 0),
            _ => None,
        }
    }

    fn type_varies(&self) -> bool {
        self.is_in(Area::CommunicationWord)
    }

    // The manual does not say whether each write to a CW reaches the EEPROM, so that is assumed.
    // The adjustment needs the same protection: each write of it sets the clock back by part of a
    // second, so cyclic writes would stop the clock.
    fn is_eeprom_backed(&self) -> bool {
        self.is_in(Area::CommunicationWord) || *self == Self::ClockAdjust
    }

    fn wears(&self) -> bool {
        self.is_eeprom_backed()
    }

    fn max_store_time(&self) -> Duration {
        if self.is_in(Area::CommunicationWord) { MAX_CW_STORE_TIME } else { Duration::ZERO }
    }

    fn role(&self) -> Option<TagRole> {
        match self {
            Self::Numbered(address) => match address.area() {
                Area::Input | Area::ExtensionInput => Some(TagRole::Input),
                Area::Output | Area::ExtensionOutput => Some(TagRole::Output),
                Area::Key => KEYS.get(usize::from(address.number()) - 1).copied(),
                _ => None,
            },
            Self::Display => Some(TagRole::Display),
            Self::Clock => Some(TagRole::Clock),
            Self::Run => Some(TagRole::Run),
            Self::TimeSwitch(_) | Self::ClockAdjust | Self::Cut(_) => None,
        }
    }

    fn is_ticking(&self) -> bool {
        *self == Self::Clock || self.address() == Address::new(Area::SystemBit, BLINKING_BIT).ok()
    }

    fn modbus_place(&self) -> Option<ModbusPlace> {
        Some(match *self {
            Self::Numbered(address) => modbus_map::numbered(address)?,
            Self::TimeSwitch(address) => modbus_map::time_switch(address),
            Self::Display => modbus_map::DISPLAY,
            Self::Clock => modbus_map::CLOCK,
            Self::ClockAdjust => modbus_map::CLOCK_ADJUST,
            Self::Run => modbus_map::RUN,
            Self::Cut(_) => return None,
        })
    }

    fn cut_from(&self) -> Option<Self> {
        matches!(self, Self::Cut(_)).then_some(Self::Display)
    }

    fn cut(&self, whole: &Raw) -> Option<Result<Raw, String>> {
        let (Self::Cut(cut), Raw::Text(screen)) = (self, whole) else { return None };
        cut.read(screen)
    }

    fn fault_flag(&self) -> Option<Self> {
        let input = self.address().filter(|_| self.is_in(Area::AnalogInput))?;
        Address::new(Area::SystemBit, SENSOR_FLAG_OFFSET + input.number()).ok().map(Self::Numbered)
    }

    fn partner(&self) -> Option<Self> {
        match self {
            Self::Clock => Some(Self::ClockAdjust),
            Self::ClockAdjust => Some(Self::Clock),
            _ => None,
        }
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(&(_, target)) =
            NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim()))
        {
            return Ok(target);
        }
        if let Some(cut) = Cut::parse(text) {
            return cut.map(Self::Cut);
        }
        text.parse().map(Self::Numbered).map_err(|error| {
            if text.contains(|c: char| c.is_ascii_digit()) {
                return error.to_string();
            }
            format!("{error}, or a name: {}", did_you_mean(text, NAMED.map(|(name, _)| name)))
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numbered(address) | Self::TimeSwitch(address) => address.fmt(f),
            Self::Cut(cut) => cut.fmt(f),
            _ => {
                let named = NAMED.iter().find(|(_, target)| target == self);
                f.write_str(named.map_or("", |(name, _)| name))
            }
        }
    }
}
