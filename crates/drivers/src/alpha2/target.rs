use std::{fmt, str::FromStr};

use a2gw_core::internal::{ModbusPlace, TagRole};
use a2gw_core::{Cost, Kind, did_you_mean};
use alpha2::{Address, Area, ValueType};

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
    /// The correction of the clock's speed.
    ClockAdjust,
    /// Starts and stops the program. It cannot be read.
    Run,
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
    /// Read beside words, one that is really a word could make up for a word that is really one.
    TimeSwitches,
    Display,
    Clock,
    ClockAdjust,
    Run,
}

/// The bytes that name an address in a request.
const ADDRESS_SIZE: usize = 3;
/// The sensor of analogue input n is flagged by the system bit n + this.
const SENSOR_FLAGS: u8 = 16;

fn cost(lane: Lane, request: usize, reply: usize) -> Option<Cost> {
    Some(Cost { lane: lane as u8, request: request as u16, reply: reply as u16 })
}

impl Target {
    /// Its address and its type, if it has a number.
    pub(super) fn item(self) -> Option<(Address, ValueType)> {
        match self {
            Self::Numbered(address) => Some((address, ValueType::of(address.area()))),
            Self::TimeSwitch(address) => Some((address, ValueType::TimeSwitch)),
            _ => None,
        }
    }

    /// Its address, if it has a number.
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
        }
    }

    // The display and the clock have no count byte in either direction, hence two bytes less.
    fn read_cost(&self) -> Option<Cost> {
        match (self, self.item()) {
            (Self::Numbered(_), Some((_, of))) => cost(Lane::Numbered, ADDRESS_SIZE, of.size()),
            (_, Some((_, of))) => cost(Lane::TimeSwitches, ADDRESS_SIZE, of.size()),
            (Self::Display, _) => cost(Lane::Display, 0, 48 - 2),
            (Self::Clock, _) => cost(Lane::Clock, 0, 10 - 2),
            (Self::ClockAdjust, _) => cost(Lane::ClockAdjust, 0, 10 - 2),
            _ => None,
        }
    }

    fn write_cost(&self) -> Option<Cost> {
        match (self, self.item()) {
            (_, Some((address, of))) if address.area().is_writable() => {
                cost(Lane::Numbered, ADDRESS_SIZE + of.size(), 0)
            }
            (Self::Clock | Self::ClockAdjust, _) => cost(Lane::Clock, 0, 0),
            (Self::Run, _) => cost(Lane::Run, 0, 0),
            _ => None,
        }
    }

    fn type_varies(&self) -> bool {
        self.is_in(Area::CommunicationWord)
    }

    // The manual does not say whether each write reaches the EEPROM, so that is assumed. Each write
    // of the adjustment costs the clock part of a second, so rewriting it cyclically would stop it.
    fn is_eeprom_backed(&self) -> bool {
        self.is_in(Area::CommunicationWord) || *self == Self::ClockAdjust
    }

    fn wears(&self) -> bool {
        self.is_eeprom_backed()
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
            Self::TimeSwitch(_) | Self::ClockAdjust => None,
        }
    }

    fn modbus_place(&self) -> Option<ModbusPlace> {
        Some(match *self {
            Self::Numbered(address) => modbus_map::numbered(address)?,
            Self::TimeSwitch(address) => modbus_map::time_switch(address),
            Self::Display => modbus_map::DISPLAY,
            Self::Clock => modbus_map::CLOCK,
            Self::ClockAdjust => modbus_map::CLOCK_ADJUST,
            Self::Run => modbus_map::RUN,
        })
    }

    fn fault_flag(&self) -> Option<Self> {
        let input = self.address().filter(|_| self.is_in(Area::AnalogInput))?;
        Address::new(Area::SystemBit, SENSOR_FLAGS + input.number()).ok().map(Self::Numbered)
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
            NAMED.iter().find(|named| named.0.eq_ignore_ascii_case(text.trim()))
        {
            return Ok(target);
        }
        text.parse().map(Self::Numbered).map_err(|error| {
            if text.contains(|c: char| c.is_ascii_digit()) {
                return error.to_string();
            }
            format!("{error}, or a name: {}", did_you_mean(text, NAMED.map(|named| named.0)))
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address() {
            Some(address) => address.fmt(f),
            None => {
                f.write_str(NAMED.iter().find(|named| named.1 == *self).map_or("", |named| named.0))
            }
        }
    }
}
