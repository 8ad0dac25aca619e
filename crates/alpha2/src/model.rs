use std::{fmt, str::FromStr};

use crate::{Address, Area};

/// A controller that speaks the protocol. The AL2-10MR has no port for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// AL2-14MR-A: mains supply, 8 inputs, 6 outputs.
    Al14Ac,
    /// AL2-14MR-D: DC supply, 8 inputs that are also analogue, 6 outputs.
    Al14Dc,
    /// AL2-24MR-A: mains supply, 15 inputs, 9 outputs.
    Al24Ac,
    /// AL2-24MR-D: DC supply, 15 inputs of which 8 are also analogue, 9 outputs.
    Al24Dc,
}

/// The text names no [`Model`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a model with the dedicated protocol; \
     use AL2-14MR-A, AL2-14MR-D, AL2-24MR-A or AL2-24MR-D"
)]
pub struct ModelError(String);

impl Model {
    /// The highest number that this model has in an area, or 0 if it lacks the area.
    pub const fn count(self, area: Area) -> u8 {
        match (self, area) {
            (Self::Al14Ac | Self::Al14Dc, Area::Input) => 8,
            (Self::Al14Ac | Self::Al14Dc, Area::Output) => 6,
            (Self::Al14Ac | Self::Al24Ac, Area::AnalogInput) => 0,
            _ => area.count(),
        }
    }

    /// Whether this model has the address.
    pub const fn has(self, address: Address) -> bool {
        address.number() <= self.count(address.area())
    }

    const fn name(self) -> &'static str {
        match self {
            Self::Al14Ac => "AL2-14MR-A",
            Self::Al14Dc => "AL2-14MR-D",
            Self::Al24Ac => "AL2-24MR-A",
            Self::Al24Dc => "AL2-24MR-D",
        }
    }
}

impl FromStr for Model {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        [Self::Al14Ac, Self::Al14Dc, Self::Al24Ac, Self::Al24Dc]
            .into_iter()
            .find(|model| model.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| ModelError(text.to_owned()))
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
