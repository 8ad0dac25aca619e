//! The addresses of an F1 or F2 controller.

use std::{fmt, str::FromStr};

use a2gw_core::{Address, Cost, Kind, Meaning, TagOptions, WriteLimit};

const LAST_STEP: u16 = 1999;

/// An address of an F1 or F2. Only those that our copy of the F2-232GF's manual describes are here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Item {
    /// The controller's type.
    Type,
    /// Whether the controller is running.
    Mode,
    /// A constant in the controller's program.
    Constant {
        /// The program step that holds the constant.
        step: u16,
        /// Whether it is written with a decimal point, as K12.3 is.
        has_point: bool,
    },
}

impl Item {
    /// The default options for a tag with this address.
    pub fn usual_options(self) -> TagOptions {
        let mut options = TagOptions::default();
        let states = |names: [(i16, &str); 3]| {
            Meaning::States(names.map(|(code, name)| (code, name.into())).into())
        };
        match self {
            Self::Type => {
                options.meaning =
                    Some(states([(0, "unknown"), (0x30, "f1_f2_1k"), (0x31, "f2_2k")]));
            }
            Self::Mode => options.meaning = Some(states([(0, "stop"), (1, "run"), (2, "error")])),
            Self::Constant { .. } => {
                options.raw_limits = (0, 999);
                options.write_limit = Some(WriteLimit::default());
                options.raw_range = Some((0, 999));
            }
        }
        options
    }

    /// Applies the tag's `scale`: a constant with a scale of 0.1 is written with a decimal point.
    pub fn with_scale(self, scale: Option<f64>) -> Self {
        match self {
            Self::Constant { step, .. } => Self::Constant { step, has_point: scale == Some(0.1) },
            other => other,
        }
    }
}

impl FromStr for Item {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = text.trim().to_ascii_lowercase();
        let number = |digits: &str| digits.trim().parse::<u16>().ok();
        match (plain.as_str(), plain.strip_prefix("step").and_then(number)) {
            ("type", _) => Ok(Self::Type),
            ("mode", _) => Ok(Self::Mode),
            (_, Some(step @ ..=LAST_STEP)) => Ok(Self::Constant { step, has_point: false }),
            _ if plain
                .strip_prefix(['x', 'y', 'm', 's', 't', 'c', 'd'])
                .and_then(number)
                .is_some() =>
            {
                Err(format!(
                    "{text} cannot be reached: the tables that encode an element's address are missing from our copy \
                 of the manual, and a guess could switch something else; use `type`, `mode` or a `step`"
                ))
            }
            _ => Err(format!(
                "{text:?} is not an address of the F2-232GF; use `type`, `mode`, or `step0` to `step{LAST_STEP}`"
            )),
        }
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Type => f.write_str("type"),
            Self::Mode => f.write_str("mode"),
            Self::Constant { step, .. } => write!(f, "step{step}"),
        }
    }
}

/// A frame's capacity. A write costs all of it, as a command carries only one item.
pub(super) const CAPACITY: u16 = 8;

impl Address for Item {
    fn kind(&self) -> Kind {
        Kind::Word
    }

    fn read_cost(&self) -> Option<Cost> {
        let lane = [Self::Type, Self::Mode].iter().position(|item| item == self)?;
        Some(Cost { lane: lane as u8, request: 0, reply: 2 })
    }

    fn write_cost(&self) -> Option<Cost> {
        matches!(self, Self::Constant { .. }).then_some(Cost {
            lane: 2,
            request: CAPACITY,
            reply: 0,
        })
    }
}
