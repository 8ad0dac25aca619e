//! The fixed map. It depends on a tag's address alone, so adding a tag never moves another.

use std::ops::Range;

use a2gw_core::{Kind, Tag};

/// Coils and discrete inputs show the same bits; holding and input registers, the same words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Table {
    Bits,
    Registers,
}

/// Whether the device is online, in both tables.
pub(crate) const ONLINE: usize = 900;
pub(crate) const SECONDS_SILENT: usize = 901;
/// The registers that hold the quality codes of each table's tags.
pub(crate) const REGISTER_QUALITIES: Range<usize> = 1000..2000;
pub(crate) const BIT_QUALITIES: Range<usize> = 2000..3000;

const RUN: Range<usize> = 700..702;

/// Where a tag appears, if it does.
pub(crate) fn place(tag: &Tag) -> Option<(Table, Range<usize>)> {
    let address = tag.address();
    if address == "run" {
        return Some((Table::Bits, RUN));
    }
    let (area, number) = address.split_at(address.find(|c: char| c.is_ascii_digit())?);
    let (table, first) = match (area, tag.kind()) {
        ("CB", Kind::Bit) => (Table::Bits, 0),
        ("I", Kind::Bit) => (Table::Bits, 100),
        ("EI", Kind::Bit) => (Table::Bits, 120),
        ("O", Kind::Bit) => (Table::Bits, 200),
        ("EO", Kind::Bit) => (Table::Bits, 220),
        ("K", Kind::Bit) => (Table::Bits, 300),
        ("E", Kind::Bit) => (Table::Bits, 400),
        ("A", Kind::Bit) => (Table::Bits, 420),
        ("N", Kind::Bit) => (Table::Bits, 500),
        ("M", Kind::Bit) => (Table::Bits, 600),
        ("CW", Kind::Word) => (Table::Registers, 0),
        ("AI", Kind::Word) => (Table::Registers, 100),
        _ => return None,
    };
    let start = first + number.parse::<usize>().ok()?.checked_sub(1)?;
    Some((table, start..start + 1))
}
