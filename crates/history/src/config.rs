use std::time::Duration;

use a2gw_core::Interval;
use serde::Deserialize;

/// The `[history]` table.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HistoryConfig {
    pub(crate) max_age: Interval,
    pub(crate) max_size: Size,
}

impl Default for HistoryConfig {
    fn default() -> Self {
        let max_age = Interval(Duration::from_secs(90 * 24 * 3600));
        Self { max_age, max_size: Size(500_000_000) }
    }
}

impl HistoryConfig {
    /// An error names its key.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.max_age.0.as_secs() == 0 {
            return Err(("max_age", "must be \"1s\" or more, such as \"90d\"".into()));
        }
        Ok(())
    }
}

/// In bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Size(pub(crate) i64);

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
