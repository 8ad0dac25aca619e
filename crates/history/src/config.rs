use std::{fmt, time::Duration};

use a2gw_core::Interval;
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, de::Error};

const DAY: u64 = 24 * 3600;

/// The `[history]` table.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HistoryConfig {
    /// How long samples are kept, such as `"90d"`, `"3M"` for months or `"2y"`.
    #[serde(deserialize_with = "long_interval")]
    #[schemars(extend("default" = format!("{}d", Self::default().max_age.0.as_secs() / DAY)))]
    pub(crate) max_age: Interval,
    /// The size at which the oldest samples are deleted, such as `"2GB"`. At least 1 MB.
    #[schemars(extend("default" = Self::default().max_size.to_string()))]
    pub(crate) max_size: Size,
}

impl Default for HistoryConfig {
    fn default() -> Self {
        let max_age = Interval(Duration::from_secs(90 * DAY));
        Self { max_age, max_size: Size(500_000_000) }
    }
}

impl HistoryConfig {
    /// Validates the table. An error names the key at fault.
    pub fn check(&self) -> Result<(), KeyError> {
        if self.max_age.0.as_secs() == 0 {
            return Err(("max_age", "must be \"1s\" or more, such as \"90d\"".into()));
        }
        Ok(())
    }

    /// A key whose value is valid but probably a mistake, and how to correct it.
    #[doc(hidden)]
    pub fn warning(&self) -> Option<KeyError> {
        let age = in_words(self.max_age.0);
        let fix =
            format!("keeps only {age} of history; for months write \"3M\", and for days \"90d\"");
        (self.max_age.0.as_secs() < 3600).then_some(("max_age", fix))
    }
}

/// Describes the limits, as in "the last 3 minutes, in 1 MB at most".
#[doc(hidden)]
impl fmt::Display for HistoryConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the last {}, in {} at most", in_words(self.max_age.0), self.max_size)
    }
}

fn in_words(length: Duration) -> String {
    let seconds = length.as_secs();
    let count_of = |(unit, unit_seconds): (&str, u64)| {
        let (count, plural) =
            (seconds / unit_seconds, if seconds == unit_seconds { "" } else { "s" });
        seconds.is_multiple_of(unit_seconds).then(|| format!("{count} {unit}{plural}"))
    };
    let calendar = [("year", Interval::YEAR.as_secs()), ("month", Interval::MONTH.as_secs())];
    let exact = [("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1)];
    let exact = exact.into_iter().find_map(count_of).unwrap_or_default();
    match calendar.into_iter().find_map(count_of).filter(|_| seconds > 0) {
        Some(calendar) => format!("{calendar} ({exact})"),
        None => exact,
    }
}

fn long_interval<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Interval, D::Error> {
    deserializer.deserialize_str(LongInterval)
}

struct LongInterval;

impl serde::de::Visitor<'_> for LongInterval {
    type Value = Interval;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time with its unit, such as \"90d\", \"3M\" or \"2y\"")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Interval, E> {
        Interval::parse_long(text).map_err(E::custom)
    }
}

/// A size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub(crate) struct Size(pub(crate) i64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, unit_bytes) = if self.0 < 1_000_000_000 { ("MB", 1e6) } else { ("GB", 1e9) };
        write!(f, "{} {unit}", (self.0 as f64 / unit_bytes * 10.0).round() / 10.0)
    }
}

impl TryFrom<String> for Size {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let plain = text.trim().to_lowercase();
        let units = [("mb", 1e6), ("gb", 1e9), ("mib", 1024.0 * 1024.0), ("gib", 1024_f64.powi(3))];
        let bytes = units.into_iter().find_map(|(unit, bytes)| {
            Some(plain.strip_suffix(unit)?.trim().parse::<f64>().ok()? * bytes)
        });
        bytes.filter(|bytes| (1e6..=1e13).contains(bytes)).map(|b| Self(b as i64)).ok_or_else(
            || format!("{text:?} is not a size of 1 MB or more, such as \"500MB\" or \"2GB\""),
        )
    }
}
