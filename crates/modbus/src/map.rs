//! The fixed map. It depends on a tag's address or its `modbus_address` alone, so adding a tag never moves another.

use std::ops::Range;

use a2gw_core::{Kind, TagOptions};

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

/// How a word's raw number lies in registers. Of two, the high one is first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Integer {
    Int16,
    Uint16,
    Int32,
    Uint32,
}

impl Integer {
    /// The narrowest that holds every number of a tag.
    pub fn of(options: &TagOptions) -> Self {
        match options.raw_limits {
            _ if options.fits_a_word() => Self::Int16,
            (0, ..=0xFFFF) => Self::Uint16,
            (_, ..=0x7FFF_FFFF) => Self::Int32,
            _ => Self::Uint32,
        }
    }

    pub(crate) fn registers(self) -> usize {
        if matches!(self, Self::Int16 | Self::Uint16) { 1 } else { 2 }
    }

    pub(crate) fn read(self, registers: &[u16]) -> i64 {
        let bits =
            registers.iter().fold(0, |bits: u32, &register| bits << 16 | u32::from(register));
        match self {
            Self::Int16 => (bits as i16).into(),
            Self::Int32 => bits.cast_signed().into(),
            Self::Uint16 | Self::Uint32 => bits.into(),
        }
    }
}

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

    /// Where a tag appears, if it does.
    pub fn of(address: &str, kind: Kind, options: &TagOptions) -> Option<Self> {
        Self::fixed(address, kind).or_else(|| {
            let (table, count) = match kind {
                Kind::Bit => (Table::Bits, 1),
                Kind::Word => (Table::Registers, Integer::of(options).registers()),
                _ => (Table::Registers, options.length?.into()),
            };
            Some(Self { table, start: options.modbus_address?.into(), count })
        })
    }

    /// Whether it is clear of the status and the quality codes.
    pub fn is_for_tags(self) -> bool {
        self.start + self.count <= ONLINE
    }

    /// Where an address of the α2 appears.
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
