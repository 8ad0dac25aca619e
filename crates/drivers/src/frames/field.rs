//! A tag's place in an array.

use std::{fmt, ops::Range};

use a2gw_core::{Address, Cost, Kind, Raw, TagOptions};

use super::table::Direction;
use crate::decimal::Decimal;

/// As many characters as one Modbus request can write.
const MAX_TEXT_LENGTH: u8 = 123;

/// A bit, a number or a text in an array, such as `in[0].3`, `in[2]:i16` or `in[4]:text8`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub(super) array: String,
    pub(super) offset: usize,
    pub(super) format: Format,
    /// The index of the field's frame in the list.
    pub(super) frame: usize,
    /// The field's offset in that frame's data, counted across all its arrays.
    pub(super) start: usize,
    pub(super) direction: Direction,
    /// The index of the frame that is sent to read or to write the field. It is the field's
    /// [`Cost::lane`], so only fields of one frame share an exchange.
    pub(super) lane: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Bit(u8),
    Integer { bits: u8, is_signed: bool, is_big_endian: bool },
    Decimal(Decimal),
    Text(u8),
}

impl Format {
    /// Parses the part of an address after the offset, such as `.3` or `:i16`.
    pub(super) fn parse(text: &str) -> Option<Self> {
        if let Some(bit) = text.strip_prefix('.') {
            return bit.parse().ok().filter(|bit| *bit < 8).map(Self::Bit);
        }
        let text = if text.is_empty() { "u8" } else { text.strip_prefix(':')? };
        if let Some(length) = text.strip_prefix("text") {
            return length
                .parse()
                .ok()
                .filter(|length| (1..=MAX_TEXT_LENGTH).contains(length))
                .map(Self::Text);
        }
        let integer = || {
            let bits = text.strip_prefix(['u', 'i'])?;
            let bits = bits.strip_suffix("be").or(bits.strip_suffix("le")).unwrap_or(bits);
            let bits = bits.parse().ok().filter(|bits| [8, 16, 32].contains(bits))?;
            Some(Self::Integer {
                bits,
                is_signed: text.starts_with('i'),
                is_big_endian: text.ends_with("be"),
            })
        };
        Decimal::parse(text).map(Self::Decimal).or_else(integer)
    }

    pub(super) fn size(self) -> usize {
        usize::from(match self {
            Self::Bit(_) => 1,
            Self::Integer { bits, .. } => bits / 8,
            Self::Decimal(decimal) => decimal.width,
            Self::Text(length) => length,
        })
    }
}

impl Field {
    /// The default options for a tag with this address.
    pub fn usual_options(&self) -> TagOptions {
        let mut options = TagOptions::default();
        match self.format {
            Format::Bit(_) => {}
            Format::Integer { bits, is_signed: true, .. } => {
                options.raw_limits = (i32::MIN >> (32 - bits), u32::MAX >> (33 - bits));
            }
            Format::Integer { bits, .. } => options.raw_limits = (0, u32::MAX >> (32 - bits)),
            Format::Decimal(decimal) => decimal.set_limits_and_scaling(&mut options),
            Format::Text(length) => options.length = Some(length),
        }
        options
    }

    /// Whether the two fields share any bit of the same frame.
    pub fn overlaps(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.bits(), other.bits());
        self.frame == other.frame && ours.start < theirs.end && theirs.start < ours.end
    }

    pub(super) fn bits(&self) -> Range<usize> {
        match self.format {
            Format::Bit(bit) => {
                8 * self.start + usize::from(bit)..8 * self.start + usize::from(bit) + 1
            }
            _ => 8 * self.start..8 * (self.start + self.format.size()),
        }
    }

    /// Reads the field's value from its frame's `data`.
    pub(super) fn read(&self, data: &[u8]) -> Result<Raw, String> {
        let bytes = &data[self.start..self.start + self.format.size()];
        let text = || bytes.iter().map(|&byte| char::from(byte));
        Ok(match self.format {
            Format::Bit(bit) => Raw::Bit(bytes[0] >> bit & 1 == 1),
            Format::Integer { bits, is_signed, is_big_endian } => {
                let add = |number: i64, byte: &u8| number << 8 | i64::from(*byte);
                let number = if is_big_endian {
                    bytes.iter().fold(0, add)
                } else {
                    bytes.iter().rfold(0, add)
                };
                Raw::Word(if is_signed { number << (64 - bits) >> (64 - bits) } else { number })
            }
            Format::Decimal(decimal) => Raw::Word(decimal.read(&text().collect::<String>())?),
            Format::Text(_) => {
                let text: String = text()
                    .take_while(|&c| c != '\0')
                    .map(|c| if c.is_control() { ' ' } else { c })
                    .collect();
                Raw::Text(text.trim_end().into())
            }
        })
    }

    /// Puts `raw` into its frame's `data`. The write path has checked the value's range. A value of
    /// the wrong type leaves `data` unchanged, and `Err` is the detail for the write's outcome.
    pub(super) fn write(&self, raw: &Raw, data: &mut [u8]) -> Result<(), String> {
        let size = self.format.size();
        let place = &mut data[self.start..self.start + size];
        let bytes = match (self.format, raw) {
            (Format::Bit(bit), &Raw::Bit(on)) => vec![place[0] & !(1 << bit) | u8::from(on) << bit],
            (Format::Integer { is_big_endian: true, .. }, Raw::Word(number)) => {
                number.to_be_bytes()[8 - size..].into()
            }
            (Format::Integer { .. }, Raw::Word(number)) => number.to_le_bytes().into(),
            (Format::Decimal(decimal), &Raw::Word(number)) => decimal.write(number).into(),
            (Format::Text(_), Raw::Text(text)) => format!("{text:size$}").into(),
            _ => return Err(format!("not sent: {self} cannot hold a value of this type")),
        };
        place.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
        Ok(())
    }

    /// Writes the value that sets as many bits as the field can. Text is left as it is.
    pub(super) fn set_all_bits(&self, data: &mut [u8]) {
        let raw = match self.format {
            Format::Bit(_) => Raw::Bit(true),
            Format::Integer { .. } | Format::Decimal(_) => Raw::Word(-1),
            Format::Text(_) => return,
        };
        // It cannot fail, as the type follows from the format.
        let _ = self.write(&raw, data);
    }

    fn cost(&self, direction: Direction) -> Option<Cost> {
        // A frame's length is fixed, so a field adds no bytes to it.
        (self.direction == direction).then_some(Cost { lane: self.lane, request: 0, reply: 0 })
    }
}

impl Address for Field {
    fn kind(&self) -> Kind {
        match self.format {
            Format::Bit(_) => Kind::Bit,
            Format::Integer { .. } | Format::Decimal(_) => Kind::Word,
            Format::Text(_) => Kind::Text,
        }
    }

    fn read_cost(&self) -> Option<Cost> {
        self.cost(Direction::Receive)
    }

    fn write_cost(&self) -> Option<Cost> {
        self.cost(Direction::Send)
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", self.array, self.offset)?;
        match self.format {
            Format::Bit(bit) => write!(f, ".{bit}"),
            Format::Integer { bits, is_signed, is_big_endian } => {
                write!(
                    f,
                    ":{}{bits}{}",
                    if is_signed { 'i' } else { 'u' },
                    if is_big_endian { "be" } else { "" }
                )
            }
            Format::Decimal(decimal) => write!(f, ":{decimal}"),
            Format::Text(length) => write!(f, ":text{length}"),
        }
    }
}
