use std::{fmt, str::FromStr};

use a2gw_core::{Cost, Kind, Raw};
use alpha2::{Address, Area, Failure, Value, ValueType};

/// What a tag of an α2 stands for. It parses from the tag's `address`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Target {
    /// A bit or a word.
    Numbered(Address),
    /// Starts and stops the program. It cannot be read.
    Run,
}

/// Targets of one lane can share a frame.
enum Lane {
    Numbered,
    Run,
}

/// The bytes that name an address in a request.
const ADDRESS_SIZE: usize = 3;

fn cost(lane: Lane, request: usize, reply: usize) -> Option<Cost> {
    Some(Cost { lane: lane as u8, request: request as u16, reply: reply as u16 })
}

impl a2gw_core::Address for Target {
    fn kind(&self) -> Kind {
        match self {
            Self::Numbered(address) if !address.area().holds_bits() => Kind::Word,
            Self::Numbered(_) | Self::Run => Kind::Bit,
        }
    }

    fn read_cost(&self) -> Option<Cost> {
        match self {
            Self::Numbered(address) => {
                cost(Lane::Numbered, ADDRESS_SIZE, ValueType::of(address.area()).size())
            }
            Self::Run => None,
        }
    }

    fn write_cost(&self) -> Option<Cost> {
        match self {
            Self::Numbered(address) if !address.area().is_writable() => None,
            Self::Numbered(address) => {
                cost(Lane::Numbered, ADDRESS_SIZE + ValueType::of(address.area()).size(), 0)
            }
            Self::Run => cost(Lane::Run, 0, 0),
        }
    }

    fn type_varies(&self) -> bool {
        matches!(self, Self::Numbered(address) if address.area() == Area::CommunicationWord)
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "run" => Ok(Self::Run),
            _ => text.parse().map(Self::Numbered).map_err(|error| error.to_string()),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Numbered(address) => address.fmt(f),
            Self::Run => f.write_str("run"),
        }
    }
}

pub(super) fn read_items(targets: &[Target]) -> Option<Vec<(Address, ValueType)>> {
    let item = |target: &Target| match *target {
        Target::Numbered(address) => Some((address, ValueType::of(address.area()))),
        Target::Run => None,
    };
    targets.iter().map(item).collect()
}

pub(super) fn write_items(values: &[(Target, Raw)]) -> Option<Vec<(Address, Value)>> {
    let item = |pair: &(Target, Raw)| match *pair {
        (Target::Numbered(address), Raw::Bit(on)) => Some((address, Value::Bit(on))),
        (Target::Numbered(address), Raw::Word(word)) => Some((address, Value::Word(word))),
        _ => None,
    };
    values.iter().map(item).collect()
}

pub(super) fn raw(value: Value) -> Raw {
    match value {
        Value::Bit(on) => Raw::Bit(on),
        Value::Word(word) => Raw::Word(word),
        Value::TimeSwitch(bits) => Raw::TimeSwitch(bits),
    }
}

/// What to tell the user of a failure.
pub(super) fn explain(failure: &Failure) -> String {
    match failure {
        Failure::Unexpected(_) => format!(
            "the address has another type ({failure}); a CW is a word or a time switch, \
             as the controller's program assigns it"
        ),
        _ => format!("the controller answers {failure}"),
    }
}
