use std::{fmt, str::FromStr, time::Duration};

use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde::de::{self, Deserialize, Deserializer, Visitor};

const EXAMPLES: &str = "a time with its unit, such as \"200ms\", \"2.5s\", \"10m\" or \"1h\"";

/// Long enough for any use, and short enough that no sum of them overflows a clock.
const LONGEST: Duration = Duration::from_secs(3660 * 24 * 3600);

/// A length of time as users write it: `"200ms"`, `"2.5s"`, `"10m"`, `"1h"` or `"7d"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval(pub Duration);

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let span = text.trim().to_lowercase().parse::<Span>().ok();
        span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
            .and_then(|signed: SignedDuration| Duration::try_from(signed).ok())
            .filter(|&duration| duration <= LONGEST)
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not {EXAMPLES}"))
    }
}

/// Rounds to three digits or so, for people to read.
impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.0.as_secs_f64();
        let (amount, unit) = match seconds {
            0.0 => (0.0, "s"),
            ..0.9995 => ((seconds * 1e3).round(), "ms"),
            ..120.0 => (seconds, "s"),
            ..7200.0 => (seconds / 60.0, "m"),
            _ => (seconds / 3600.0, "h"),
        };
        f.pad(&format!("{}{unit}", (amount * 100.0).round() / 100.0))
    }
}

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;

        impl Visitor<'_> for Text {
            type Value = Interval;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(EXAMPLES)
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Interval, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_str(Text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_with_their_unit() {
        for (text, millis) in
            [("0s", 0), ("200ms", 200), ("2.5s", 2500), ("1 m", 60_000), ("1d", 86_400_000)]
        {
            assert_eq!(text.parse(), Ok(Interval(Duration::from_millis(millis))), "{text}");
        }
        for text in ["", "5", "-1s", "fast", "1 month", "99999d"] {
            assert!(text.parse::<Interval>().is_err(), "{text}");
        }
    }

    #[test]
    fn times_are_shown_rounded() {
        let shown = |micros| Interval(Duration::from_micros(micros)).to_string();
        assert_eq!([shown(471_300), shown(1_448_000), shown(999_900)], ["471ms", "1.45s", "1s"]);
    }
}
