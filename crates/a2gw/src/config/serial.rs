//! A serial line's framing and timing, as the configuration and the command line give them.

use std::{ops::RangeInclusive, time::Duration};

use a2gw_core::{Interval, Timing};
use a2gw_drivers::{Framing, Parity};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) const DEFAULT_SCAN_TIME: Duration = Duration::from_millis(10);
const MAX_WAIT: Duration = Duration::from_secs(60);
/// What instruments and modems usually offer.
const COMMON_BAUDS: [u32; 18] = [
    110, 150, 300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 57600, 76800, 115_200,
    230_400, 460_800, 921_600,
];
/// From the lowest to the highest rate that Linux has a constant for.
const POSSIBLE_BAUDS: RangeInclusive<u32> = 50..=4_000_000;

/// A driver's defaults for the keys that every port has.
pub(crate) struct LineDefaults {
    pub(crate) framing: Framing,
    pub(crate) timing: Timing,
    /// The highest `write_timeout` that is allowed.
    pub(crate) max_write_timeout: Duration,
}

impl Default for LineDefaults {
    fn default() -> Self {
        Self { framing: Framing::default(), timing: Timing::default(), max_write_timeout: MAX_WAIT }
    }
}

/// The value of `parity`.
#[derive(Clone, Copy, Deserialize, clap::ValueEnum, JsonSchema)]
#[serde(rename_all = "lowercase")]
// schemars leaves out aliases.
#[schemars(extend("enum" = ["none", "odd", "even", "N", "O", "E"]))]
pub(crate) enum ParityName {
    #[serde(alias = "n")]
    #[value(alias = "n")]
    None,
    #[serde(alias = "o")]
    #[value(alias = "o")]
    Odd,
    #[serde(alias = "e")]
    #[value(alias = "e")]
    Even,
}

impl From<ParityName> for Parity {
    fn from(name: ParityName) -> Self {
        match name {
            ParityName::None => Self::None,
            ParityName::Odd => Self::Odd,
            ParityName::Even => Self::Even,
        }
    }
}

pub(crate) fn check_character_format(framing: Framing) -> Result<(), KeyError> {
    if !matches!(framing.data_bits, 7 | 8) {
        Err(("data_bits", "must be 7 or 8".into()))
    } else if !matches!(framing.stop_bits, 1 | 2) {
        Err(("stop_bits", "must be 1 or 2".into()))
    } else {
        Ok(())
    }
}

pub(super) fn check_baud_is_possible(baud: u32) -> Result<(), KeyError> {
    if POSSIBLE_BAUDS.contains(&baud) {
        return Ok(());
    }
    let (lowest, highest) = POSSIBLE_BAUDS.into_inner();
    let fix = "use the rate of the other end, such as 9600";
    Err(("baud", format!("must be from {lowest} to {highest}; {fix}")))
}

pub(super) fn warn_of_unusual_baud(baud: u32) -> Option<KeyError> {
    let warning = || format!("{baud} is an unusual rate; check it, and that the adapter has it");
    (!COMMON_BAUDS.contains(&baud)).then(|| ("baud", warning()))
}

/// Validates a duration of up to a minute. Zero is allowed only if the default is zero.
pub(crate) fn duration(
    key: &'static str,
    given: Option<Interval>,
    default: Duration,
) -> Result<Duration, KeyError> {
    duration_up_to(MAX_WAIT, key, given, default)
}

pub(super) fn duration_up_to(
    max: Duration,
    key: &'static str,
    given: Option<Interval>,
    default: Duration,
) -> Result<Duration, KeyError> {
    let min = default.min(Duration::from_millis(1));
    let time = given.map_or(default, |given| given.0);
    if (min..=max).contains(&time) {
        return Ok(time);
    }
    let [min, max, default] = [min, max, default].map(Interval);
    Err((key, format!("must be from {min} to {max}; the default is \"{default}\"")))
}
