//! What a total gains from one good reading of its input to the next.

use std::{fmt, time::Duration};

use a2gw_core::{Raw, TagOptions};
use serde::{Deserialize, Serialize};

/// A counter has wrapped if it jumps from this share of the top of its range to that of the bottom.
const WRAP_ZONE: i64 = 8;
/// A counter that has wrapped into the negative numbers, and is this far below zero or more, has
/// been reset if it is next seen at zero or above.
const MAX_STEP_ACROSS_ZERO: i64 = 1024;

/// How a total counts. The names are those of the configuration and of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// The hours for which a bit is on.
    OnTime,
    /// The rising edges of a bit.
    Count,
    /// The growth of a number that wraps or is reset.
    Counter,
    /// A number times the hours for which it holds.
    Integral,
}

impl Method {
    /// Whether the input has to be a bit. If not, it has to be a number.
    pub fn needs_bit(self) -> bool {
        matches!(self, Self::OnTime | Self::Count)
    }

    pub(super) fn grows_with_time(self) -> bool {
        matches!(self, Self::OnTime | Self::Integral)
    }

    /// What is added when an input with these options was `before`, and is `now` after `elapsed`.
    pub(super) fn gain(
        self,
        input: &TagOptions,
        before: &Raw,
        now: &Raw,
        elapsed: Duration,
    ) -> f64 {
        let number = |raw| input.number(raw).unwrap_or_default();
        match (self, before, now) {
            (Self::OnTime | Self::Integral, ..) => number(before) * elapsed.as_secs_f64() / 3600.0,
            (Self::Count, ..) => (number(now) - number(before)).max(0.0),
            (Self::Counter, &Raw::Word(before), &Raw::Word(now)) => {
                input.scaling.distance(growth_of_word(before, now, input.raw_limits))
            }
            (Self::Counter, ..) if changes_sign_with_no_range(before, now) => 0.0,
            (Self::Counter, ..) => growth(number(before), number(now)),
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OnTime => "on_time",
            Self::Count => "count",
            Self::Counter => "counter",
            Self::Integral => "integral",
        })
    }
}

/// A formula over a word that has wrapped is negative. With no range, neither that wrap nor a later
/// reset can be measured.
pub(super) fn changes_sign_with_no_range(before: &Raw, now: &Raw) -> bool {
    matches!((before, now), (Raw::Float(one), Raw::Float(other))
        if (one.get() < 0.0) != (other.get() < 0.0))
}

/// Where a wrap cannot be told from a reset, this gives the smaller of the two growths.
fn growth_of_word(before: i64, now: i64, (lowest, highest): (i32, u32)) -> i64 {
    let (lowest, highest) = (i64::from(lowest), i64::from(highest));
    let range = highest - lowest + 1;
    let zone = range / WRAP_ZONE;
    if now < 0 && now < lowest + zone && before > highest - zone {
        now - before + range
    } else if now >= 0 && before <= -MAX_STEP_ACROSS_ZERO {
        // The counter has started again from zero. A far jump could be anything.
        if now < zone { now } else { 0 }
    } else {
        growth(before as f64, now as f64) as i64
    }
}

fn growth(before: f64, now: f64) -> f64 {
    if now >= before {
        now - before
    } else if (0.0..before / 2.0).contains(&now) {
        // It has been reset, and has counted up to `now` since.
        now
    } else {
        // It has been corrected, or has counted down.
        0.0
    }
}

#[cfg(test)]
mod tests {
    use a2gw_core::Scaling;

    use super::*;

    #[test]
    fn a_wrap_or_a_reset_adds_nothing_false() {
        for (before, now, expected) in [
            (100, 30_000, 29_900),
            (32_760, -32_766, 10),
            (-32_766, -32_000, 766),
            (-5, 5, 10),
            // Reset, and counted on from zero. Or wrapped at 32767 or 9999, with no less growth.
            (500, 0, 0),
            (500, 3, 3),
            (32_760, 3, 3),
            (9998, 2, 2),
            (-20_000, 4, 4),
            // Counted down, or set to another value.
            (500, 499, 0),
            (500, -1, 0),
            (-20_000, -20_001, 0),
            (-20_000, 20_000, 0),
            (100, -32_000, 0),
        ] {
            assert_eq!(growth_of_word(before, now, (-32_768, 32_767)), expected, "{before} {now}");
        }
        assert_eq!(growth_of_word(65_530, 3, (0, 65_535)), 3);
    }

    #[test]
    fn each_method_works_on_scaled_values() {
        let mut input = TagOptions::default();
        input.scaling = Scaling::new(0.5, 100.0).unwrap();
        let gain = |method: Method, before, now| {
            method.gain(&input, &before, &now, Duration::from_secs(900))
        };
        let [off, on] = [false, true].map(|on| move || Raw::Bit(on));
        assert_eq!(
            [gain(Method::OnTime, on(), off()), gain(Method::OnTime, off(), on())],
            [0.25, 0.0]
        );
        let edges = [(off(), on()), (on(), on()), (on(), off())];
        assert_eq!(edges.map(|(before, now)| gain(Method::Count, before, now)), [1.0, 0.0, 0.0]);
        assert_eq!(gain(Method::Counter, Raw::Word(10), Raw::Word(13)), 1.5);
        assert_eq!(gain(Method::Integral, Raw::Word(-240), Raw::Word(0)), -5.0);
    }
}
