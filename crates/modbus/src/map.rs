//! The fixed map. It depends on a tag's address alone, so adding a tag never moves another.

use std::ops::Range;

use a2gw_core::Kind;

/// Coils and discrete inputs show the same bits; holding and input registers, the same words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    /// Coils and discrete inputs.
    Bits,
    /// Holding and input registers.
    Registers,
}

/// Whether the device is online, in both tables.
pub(crate) const ONLINE: usize = 900;
pub(crate) const SECONDS_SILENT: usize = 901;
/// The registers that hold the quality codes of each table's tags.
pub(crate) const REGISTER_QUALITIES: Range<usize> = 1000..2000;
pub(crate) const BIT_QUALITIES: Range<usize> = 2000..3000;

/// Where something is in the map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// Its table.
    pub table: Table,
    /// Its first protocol address, counted from 0.
    pub start: usize,
    /// How many addresses it takes.
    pub count: usize,
}

impl Place {
    /// Whether the device is online.
    pub const ONLINE_BIT: Self = Self { table: Table::Bits, start: ONLINE, count: 1 };
    /// The same, as 1 or 0.
    pub const ONLINE_REGISTER: Self = Self { table: Table::Registers, ..Self::ONLINE_BIT };
    /// The seconds since the device's last reply.
    pub const SECONDS_SILENT: Self = Self { start: SECONDS_SILENT, ..Self::ONLINE_REGISTER };

    /// Where a tag with this address appears, if it does.
    pub fn of(address: &str, kind: Kind) -> Option<Self> {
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

    /// One of its addresses, counted from 0.
    pub fn part(self, index: usize) -> Self {
        Self { start: self.start + index, count: 1, ..self }
    }

    /// The register that holds its quality code.
    pub fn quality_register(self) -> usize {
        self.start
            + if self.table == Table::Bits { BIT_QUALITIES } else { REGISTER_QUALITIES }.start
    }
}
