//! Released items that find a place from the text of an address. The server does not use them.
#![expect(deprecated, reason = "these items refer to each other")]

use a2gw_core::internal::ModbusPlace;
use a2gw_core::{Kind, TagOptions};

use crate::{Place, Table};

/// How a raw word is encoded in registers. A 32-bit value has its high register first.
#[deprecated(note = "`a2gw modbus-map` prints the type of each tag")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Integer {
    Int16,
    Uint16,
    Int32,
    Uint32,
}

impl Integer {
    /// The narrowest type that holds every raw value of a tag.
    pub fn of(options: &TagOptions) -> Self {
        match options.raw_limits {
            _ if options.fits_a_word() => Self::Int16,
            (0, ..=0xFFFF) => Self::Uint16,
            (_, ..=0x7FFF_FFFF) => Self::Int32,
            _ => Self::Uint32,
        }
    }
}

impl Place {
    /// Where a tag of an α2 appears, or else a tag that has a `modbus_address`.
    #[deprecated(note = "it treats every driver's address as an α2's; use `a2gw modbus-map`")]
    pub fn of(address: &str, kind: Kind, options: &TagOptions) -> Option<Self> {
        Self::fixed(address, kind)
            .or_else(|| ModbusPlace::configured(kind, options).map(Self::from))
    }

    /// Where an address of the α2 appears.
    #[deprecated(note = "it treats every driver's address as an α2's; use `a2gw modbus-map`")]
    pub fn fixed(address: &str, kind: Kind) -> Option<Self> {
        let digits = address.find(|c: char| c.is_ascii_digit()).unwrap_or(address.len());
        let (area, number) = address.split_at(digits);
        let (first, count) = match (area, kind) {
            ("CB", Kind::Bit) | ("CW", Kind::Word) => (0, 1),
            ("I", Kind::Bit) | ("AI", Kind::Word) => (100, 1),
            ("EI", Kind::Bit) => (120, 1),
            ("O", Kind::Bit) => (200, 1),
            ("EO", Kind::Bit) => (220, 1),
            ("K", Kind::Bit) => (300, 1),
            ("E", Kind::Bit) => (400, 1),
            ("A", Kind::Bit) => (420, 1),
            ("N", Kind::Bit) => (500, 1),
            ("M", Kind::Bit) => (600, 1),
            ("run", Kind::Bit) => (700, 2),
            ("CW", Kind::TimeSwitch) => (200, 2),
            ("display", Kind::Text) => (500, 48),
            ("clock", Kind::Clock) => (600, 6),
            ("clock_adjust", Kind::Word) => (606, 1),
            _ => return None,
        };
        let before =
            if number.is_empty() { 0 } else { number.parse::<usize>().ok()?.checked_sub(1)? };
        let table = if kind == Kind::Bit { Table::Bits } else { Table::Registers };
        Some(Self { table, start: first + before * count, count })
    }
}
