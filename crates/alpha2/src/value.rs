use crate::Area;

/// The type of an address's value. A reply does not carry it, so a read request must be given it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ValueType {
    /// One byte, 00 or 01.
    Bit,
    /// Two bytes, signed.
    Word,
    /// Four bytes.
    TimeSwitch,
}

impl ValueType {
    /// The type that an area's addresses have, unless the program makes a CW a time switch.
    pub const fn of(area: Area) -> Self {
        if area.holds_bits() { Self::Bit } else { Self::Word }
    }

    /// The size of a value on the wire, in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::Bit => 1,
            Self::Word => 2,
            Self::TimeSwitch => 4,
        }
    }

    /// Whether an address of this area can have this type.
    pub fn occurs_in(self, area: Area) -> bool {
        self == Self::of(area) || (self, area) == (Self::TimeSwitch, Area::CommunicationWord)
    }
}

/// The content of one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// On or off.
    Bit(bool),
    /// A signed word.
    Word(i16),
    /// The 32 bits of a time switch, first byte highest.
    TimeSwitch(u32),
}

impl Value {
    /// The value's type.
    pub const fn value_type(self) -> ValueType {
        match self {
            Self::Bit(_) => ValueType::Bit,
            Self::Word(_) => ValueType::Word,
            Self::TimeSwitch(_) => ValueType::TimeSwitch,
        }
    }

    /// Appends the value's bytes.
    #[doc(hidden)]
    pub fn encode(self, data: &mut Vec<u8>) {
        match self {
            Self::Bit(on) => data.push(on.into()),
            Self::Word(word) => data.extend(word.to_le_bytes()),
            Self::TimeSwitch(bits) => data.extend(bits.to_be_bytes()),
        }
    }

    /// Decodes one value. The length of `bytes` decides its type.
    #[doc(hidden)]
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        match *bytes {
            [bit @ (0 | 1)] => Some(Self::Bit(bit == 1)),
            [low, high] => Some(Self::Word(i16::from_le_bytes([low, high]))),
            [a, b, c, d] => Some(Self::TimeSwitch(u32::from_be_bytes([a, b, c, d]))),
            _ => None,
        }
    }
}
