use std::{fmt, str::FromStr, time::Duration};

use jiff::{SignedDuration, Span, SpanRelativeTo};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use crate::parsed_text;

const EXAMPLES: &str = "a time with its unit, such as \"200ms\", \"2.5s\", \"10m\" or \"1h\"";

/// Long enough for any use, and short enough that adding intervals to a time cannot overflow.
const MAX: Duration = Duration::from_secs(3660 * 24 * 3600);

/// A length of time as users write it: `"200ms"`, `"2.5s"`, `"10m"`, `"1h"` or `"7d"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema)]
#[schemars(with = "String")]
pub struct Interval(pub Duration);

impl Interval {
    /// A month, taken as 30 days.
    #[doc(hidden)]
    pub const MONTH: Duration = Duration::from_secs(30 * 24 * 3600);
    /// A year, taken as 365 days.
    #[doc(hidden)]
    pub const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

    /// Parses a long time, such as a retention period or the range of a history query. It may begin
    /// with years and months: `"2y"`, `"3M"` or `"6 months"`. Anywhere else `"3M"` is three
    /// minutes, as no timeout or poll lasts for months.
    #[doc(hidden)]
    pub fn parse_long(text: &str) -> Result<Self, String> {
        let invalid = || {
            format!(
                "{text:?} is not a time with its unit, such as \"10m\", \"12h\", \"90d\", \"3M\" or \"2y\""
            )
        };
        let mut rest = text.trim();
        let mut calendar = Duration::ZERO;
        while let Some((length, after)) = years_or_months(rest) {
            calendar = calendar.saturating_add(length);
            rest = after;
        }
        let rest = match rest {
            "" if !text.trim().is_empty() => Duration::ZERO,
            _ => rest.parse::<Self>().map_err(|_| invalid())?.0,
        };
        let sum = calendar.saturating_add(rest);
        if sum <= 100 * Self::YEAR { Ok(Self(sum)) } else { Err(invalid()) }
    }
}

/// Parses a leading number of years or months. Returns their length, and the rest of `text`.
fn years_or_months(text: &str) -> Option<(Duration, &str)> {
    let (amount, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.')?);
    let rest = rest.trim_start();
    let (unit, rest) = rest.split_at(rest.find(|c: char| !c.is_alphabetic()).unwrap_or(rest.len()));
    let length = match &*unit.to_lowercase() {
        "m" if unit == "M" => Interval::MONTH,
        "mo" | "mos" | "month" | "months" => Interval::MONTH,
        "y" | "yr" | "yrs" | "year" | "years" => Interval::YEAR,
        _ => return None,
    };
    let seconds = amount.parse::<f64>().ok()? * length.as_secs_f64();
    Some((Duration::try_from_secs_f64(seconds.round()).ok()?, rest.trim_start()))
}

impl FromStr for Interval {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let span = text.trim().to_lowercase().parse::<Span>().ok();
        span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
            .and_then(|signed: SignedDuration| Duration::try_from(signed).ok())
            .filter(|&duration| duration <= MAX)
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
        parsed_text::deserialize(deserializer, EXAMPLES)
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
    fn a_capital_m_is_a_month_only_in_a_stretch_of_history() {
        let hours = |count: u64| Ok(Interval(Duration::from_secs(count * 3600)));
        for (text, days) in
            [("3M", 90), ("1.5 M", 45), ("6 Months", 180), ("1y 1M 2d", 397), ("2w", 14)]
        {
            assert_eq!(Interval::parse_long(text), hours(days * 24), "{text}");
        }
        for text in ["120m", "120MIN", "1H60M", "PT120M", "7200000MS"] {
            assert_eq!(Interval::parse_long(text), hours(2), "{text}");
        }
        for text in ["", "M", "3", "-3M", "3M and", "101y", "1e99y"] {
            assert!(Interval::parse_long(text).is_err(), "{text}");
        }
        assert_eq!("120M".parse(), hours(2));
    }

    #[test]
    fn times_are_shown_rounded() {
        let shown = |micros| Interval(Duration::from_micros(micros)).to_string();
        assert_eq!([shown(471_300), shown(1_448_000), shown(999_900)], ["471ms", "1.45s", "1s"]);
    }
}
