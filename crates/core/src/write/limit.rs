//! A limit on how often an address is written, which spares the controller's EEPROM.

use std::{fmt, str::FromStr, time::Duration};

const MAX_COUNT: u32 = 100_000;
/// The name of each unit of time, and its length in seconds.
const UNITS: [(&str, u64); 4] = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400)];

/// A maximum number of writes in any second, minute, hour or day, as in `"200/d"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteLimit {
    count: u32,
    unit: (&'static str, u64),
}

impl WriteLimit {
    /// The longest window that any limit can have.
    pub(super) const MAX_WINDOW: Duration = Duration::from_secs(UNITS[3].1);

    pub(super) fn count(self) -> u32 {
        self.count
    }

    pub(super) fn window(self) -> Duration {
        Duration::from_secs(self.unit.1)
    }
}

/// The limit of an EEPROM-backed address, unless its tag sets another.
impl Default for WriteLimit {
    fn default() -> Self {
        Self { count: 200, unit: UNITS[3] }
    }
}

impl FromStr for WriteLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let limit = text.split_once('/').and_then(|(count, unit)| {
            let count =
                count.trim().parse().ok().filter(|count| (1..=MAX_COUNT).contains(count))?;
            let unit = UNITS.into_iter().find(|known| known.0.eq_ignore_ascii_case(unit.trim()))?;
            Some(Self { count, unit })
        });
        limit.ok_or_else(|| {
            format!("{text:?} is not a limit; give 1 to {MAX_COUNT} for each s, m, h or d, as in \"200/d\", or \"none\"")
        })
    }
}

impl fmt::Display for WriteLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.count, self.unit.0)
    }
}
