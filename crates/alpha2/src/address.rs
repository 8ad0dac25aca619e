use std::{fmt, str::FromStr};

const SYSTEM_BITS: [&str; 16] = [
    "Always on",
    "Always off",
    "Blinks once a second",
    "Clock error",
    "Summer time",
    "AS-interface communication error",
    "AS-interface power failure",
    "Pulses on when the program starts",
    "Pulses off when the program starts",
    "DCF77 decoding",
    "DCF77 decoded",
    "Modem carrier detected",
    "GSM network available",
    "Accessed by GSM",
    "DCF77 decoding error",
    "Analogue output board powered",
];
const CONTROL_BITS: [&str; 4] =
    ["Leave the AS-interface network", "Backlight off", "Backlight on", "Display manager"];
const KEYS: [&str; 8] =
    ["OK key", "ESC key", "Plus key", "Minus key", "Up key", "Down key", "Right key", "Left key"];

/// How an area is named, numbered and addressed on the wire.
struct Layout {
    prefix: &'static str,
    count: u8,
    device_code: u8,
    /// Added to an address's number on the wire.
    offset: u8,
}

/// A group of addresses, such as the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Area {
    /// `M1` to `M24`.
    SystemBit,
    /// `I1` to `I15`.
    Input,
    /// `EI1` to `EI4`.
    ExtensionInput,
    /// `O1` to `O9`.
    Output,
    /// `EO1` to `EO4`.
    ExtensionOutput,
    /// `K1` to `K8`.
    Key,
    /// `E1` to `E4`, the AS-interface inputs.
    LinkInput,
    /// `A1` to `A4`, the AS-interface outputs.
    LinkOutput,
    /// `N1` to `N4`.
    ControlBit,
    /// `AI1` to `AI8`.
    AnalogInput,
    /// `CB1` to `CB100`.
    CommunicationBit,
    /// `CW1` to `CW100`.
    CommunicationWord,
}

impl Area {
    /// Every area, in the manual's order.
    pub const ALL: [Self; 12] = [
        Self::SystemBit,
        Self::Input,
        Self::ExtensionInput,
        Self::Output,
        Self::ExtensionOutput,
        Self::Key,
        Self::LinkInput,
        Self::LinkOutput,
        Self::ControlBit,
        Self::AnalogInput,
        Self::CommunicationBit,
        Self::CommunicationWord,
    ];

    const fn layout(self) -> Layout {
        let (prefix, count, device_code, offset) = match self {
            Self::SystemBit => ("M", 24, 0x40, 0),
            Self::Input => ("I", 15, 0x41, 0),
            Self::ExtensionInput => ("EI", 4, 0x41, 128),
            Self::Output => ("O", 9, 0x42, 0),
            Self::ExtensionOutput => ("EO", 4, 0x42, 128),
            Self::Key => ("K", 8, 0x44, 0),
            Self::LinkInput => ("E", 4, 0x45, 0),
            Self::LinkOutput => ("A", 4, 0x46, 0),
            Self::ControlBit => ("N", 4, 0x47, 0),
            Self::AnalogInput => ("AI", 8, 0x61, 0),
            Self::CommunicationBit => ("CB", 100, 0x48, 0),
            Self::CommunicationWord => ("CW", 100, 0x69, 0),
        };
        Layout { prefix, count, device_code, offset }
    }

    /// The letters that the area's addresses start with.
    pub const fn prefix(self) -> &'static str {
        self.layout().prefix
    }

    /// The area's highest number on the largest model. Numbers start at 1.
    pub const fn count(self) -> u8 {
        self.layout().count
    }

    /// Whether the area holds bits, as opposed to words and time switches.
    pub const fn holds_bits(self) -> bool {
        !matches!(self, Self::AnalogInput | Self::CommunicationWord)
    }

    /// Whether the protocol can write to the area.
    pub const fn is_writable(self) -> bool {
        !matches!(self, Self::SystemBit | Self::AnalogInput)
    }

    /// The area's addresses, in order.
    pub fn addresses(self) -> impl Iterator<Item = Address> {
        (1..=self.count()).map(move |number| Address { area: self, number })
    }
}

/// One bit or word of a controller. Parsing ignores case and leading zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address {
    area: Area,
    number: u8,
}

/// Why text or a number is not an address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AddressError {
    /// The text is not a known prefix followed by digits.
    #[error(
        "{0:?} is not an address; write an area (I, EI, O, EO, AI, CB, CW, K, M, N, E or A) \
         and a number, such as \"CW5\""
    )]
    Malformed(String),
    /// The area has no such number.
    #[error("the number is out of range; use {p}1 to {p}{n}", p = .area.prefix(), n = .area.count())]
    OutOfRange {
        /// The area that was asked for.
        area: Area,
    },
}

impl Address {
    /// The address with this number, counted from 1.
    pub const fn new(area: Area, number: u8) -> Result<Self, AddressError> {
        if number == 0 || number > area.count() {
            return Err(AddressError::OutOfRange { area });
        }
        Ok(Self { area, number })
    }

    /// All 284 addresses.
    pub fn all() -> impl Iterator<Item = Self> {
        Area::ALL.into_iter().flat_map(Area::addresses)
    }

    /// The area that the address belongs to.
    pub const fn area(self) -> Area {
        self.area
    }

    /// The number within the area, counted from 1.
    pub const fn number(self) -> u8 {
        self.number
    }

    /// The manual's name for the address. Only addresses with a fixed meaning have one.
    pub fn label(self) -> Option<String> {
        let labels: &[&str] = match (self.area, self.number) {
            (Area::SystemBit, number @ 17..) => {
                return Some(format!("Sensor defect on input {}", number - 16));
            }
            (Area::SystemBit, _) => &SYSTEM_BITS,
            (Area::ControlBit, _) => &CONTROL_BITS,
            (Area::Key, _) => &KEYS,
            _ => &[],
        };
        labels.get(usize::from(self.number) - 1).map(|&label| label.to_owned())
    }

    /// The device code and the number, as a frame carries them.
    pub const fn to_wire(self) -> [u8; 3] {
        let layout = self.area.layout();
        [layout.device_code, layout.offset + self.number, 0]
    }

    /// The address that three bytes of a frame name, if any.
    pub fn from_wire([code, low, high]: [u8; 3]) -> Option<Self> {
        Area::ALL.into_iter().find_map(|area| {
            let layout = area.layout();
            if code != layout.device_code || high != 0 {
                return None;
            }
            Self::new(area, low.checked_sub(layout.offset)?).ok()
        })
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let malformed = || AddressError::Malformed(text.to_owned());
        let trimmed = text.trim();
        let first_digit = trimmed.find(|c: char| c.is_ascii_digit()).ok_or_else(malformed)?;
        let (prefix, digits) = trimmed.split_at(first_digit);
        let area = Area::ALL
            .into_iter()
            .find(|area| area.prefix().eq_ignore_ascii_case(prefix))
            .filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
            .ok_or_else(malformed)?;
        Self::new(area, digits.parse().map_err(|_| AddressError::OutOfRange { area })?)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.area.prefix(), self.number)
    }
}
