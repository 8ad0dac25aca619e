//! Where a tag appears in its device's Modbus map, and in what form.

use std::ops::Range;

use crate::{Kind, TagOptions};

/// A tag's coils or registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ModbusPlace {
    /// The first protocol address, counted from 0.
    pub start: u16,
    /// How the raw value is encoded from there on.
    pub layout: ModbusLayout,
}

/// The encoding of a raw value in coils or registers. A 32-bit value has its high register first,
/// unless it is a float and `word_order` says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the number types need no explanation")]
pub enum ModbusLayout {
    /// One coil.
    Bit,
    /// Two coils for one bit: a 1 in the first writes true, and a 1 in the second writes false.
    RunStop,
    Int16,
    Uint16,
    Int32,
    Uint32,
    Float32,
    /// The 32 bits of a time switch.
    TimeSwitch,
    /// This many UTF-16 code units, one in each register.
    Utf16(u8),
    /// Year, month, day, hour, minute and second.
    DateTime,
}

impl ModbusPlace {
    /// A tag's place: the `fixed` one that its driver gives it, or else that of its `modbus_address`.
    pub fn of(fixed: Option<Self>, kind: Kind, options: &TagOptions) -> Option<Self> {
        fixed.or_else(|| Self::configured(kind, options))
    }

    /// The place that a tag's `modbus_address` gives it. A text also needs a `length`.
    pub fn configured(kind: Kind, options: &TagOptions) -> Option<Self> {
        let layout = match kind {
            Kind::Bit => ModbusLayout::Bit,
            Kind::Word => ModbusLayout::of_word(options),
            Kind::Float => ModbusLayout::Float32,
            Kind::TimeSwitch => ModbusLayout::TimeSwitch,
            Kind::Text => ModbusLayout::Utf16(options.length?),
            Kind::Clock => ModbusLayout::DateTime,
        };
        Some(Self { start: options.modbus_address?, layout })
    }

    /// The protocol addresses that the tag occupies.
    pub fn addresses(self) -> Range<usize> {
        usize::from(self.start)..usize::from(self.start) + self.layout.size()
    }
}

impl ModbusLayout {
    /// The narrowest integer that holds every raw value of a word.
    pub fn of_word(options: &TagOptions) -> Self {
        match options.raw_limits {
            _ if options.fits_a_word() => Self::Int16,
            (0, ..=0xFFFF) => Self::Uint16,
            (_, ..=0x7FFF_FFFF) => Self::Int32,
            _ => Self::Uint32,
        }
    }

    /// The number of coils or registers.
    pub fn size(self) -> usize {
        match self {
            Self::Bit | Self::Int16 | Self::Uint16 => 1,
            Self::RunStop | Self::Int32 | Self::Uint32 | Self::Float32 | Self::TimeSwitch => 2,
            Self::Utf16(length) => length.into(),
            Self::DateTime => 6,
        }
    }

    /// Whether the layout holds one number, which can then be scaled.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int16 | Self::Uint16 | Self::Int32 | Self::Uint32 | Self::Float32)
    }

    /// Whether the layout occupies coils, as opposed to registers.
    pub fn is_coils(self) -> bool {
        matches!(self, Self::Bit | Self::RunStop)
    }
}
