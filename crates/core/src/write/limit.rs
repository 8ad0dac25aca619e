//! Spares a controller's EEPROM from a client that writes too often.

use std::collections::{HashMap, VecDeque};
use std::{fmt, str::FromStr, time::Duration};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::time::Instant;

use super::Item;
use crate::{Device, Interval, Outcome, Tag, WriteResult};

const MOST: u32 = 100_000;
const UNITS: [(&str, u64); 4] = [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400)];

/// At most so many writes in any second, minute, hour or day, as in `"200/d"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteLimit {
    count: u32,
    unit: (&'static str, u64),
}

/// The limit of an address that wears, unless its tag has another.
impl Default for WriteLimit {
    fn default() -> Self {
        Self { count: 200, unit: UNITS[3] }
    }
}

impl FromStr for WriteLimit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let limit = text.split_once('/').and_then(|(count, unit)| {
            let count = count.trim().parse().ok().filter(|count| (1..=MOST).contains(count))?;
            let unit = UNITS.into_iter().find(|known| known.0.eq_ignore_ascii_case(unit.trim()))?;
            Some(Self { count, unit })
        });
        limit.ok_or_else(|| {
            format!("{text:?} is not a limit; give 1 to {MOST} for each s, m, h or d, as in \"200/d\", or \"none\"")
        })
    }
}

impl fmt::Display for WriteLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.count, self.unit.0)
    }
}

/// The recent writes by controller and address, so that no rename or edit resets a limit.
#[derive(Debug, Default)]
pub(crate) struct Allowances(Mutex<HashMap<(String, String), Allowance>>);

impl Allowances {
    fn of(&self, tag: &Tag) -> MappedMutexGuard<'_, Allowance> {
        let point = (tag.controller().into(), tag.address().into());
        MutexGuard::map(self.0.lock(), |all| all.entry(point).or_default())
    }

    /// Drops those whose writes no limit can count any more.
    pub(crate) fn forget_idle(&self) {
        let longest_window = Duration::from_secs(UNITS[3].1);
        let is_recent = |sent: &Instant| sent.elapsed() < longest_window;
        self.0.lock().retain(|_, allowance| allowance.sent.back().is_some_and(is_recent));
    }
}

/// One address's writes within its limit's window.
#[derive(Debug, Default)]
struct Allowance {
    sent: VecDeque<Instant>,
    warned: bool,
}

impl Allowance {
    /// The error is how long the next write has to wait.
    fn check(&mut self, limit: WriteLimit, now: Instant) -> Result<(), Duration> {
        let window = Duration::from_secs(limit.unit.1);
        while self.sent.pop_front_if(|sent| *sent + window <= now).is_some() {}
        self.warned &= self.sent.len() as u32 > limit.count / 4;
        // After a limit has been lowered, several writes may have to leave the window.
        let over = self.sent.len().checked_sub(limit.count as usize);
        over.and_then(|over| self.sent.get(over)).map_or(Ok(()), |&sent| Err(sent + window - now))
    }

    /// Counts a write. Returns whether it is time to warn that half the limit is used.
    fn spend(&mut self, limit: WriteLimit, now: Instant) -> bool {
        self.sent.push_back(now);
        let is_half = 2 * self.sent.len() as u32 >= limit.count;
        is_half && !std::mem::replace(&mut self.warned, true)
    }
}

impl Device {
    /// The error is the result of a write that is over a limit.
    pub(crate) fn check_limits<'a>(
        &self,
        items: impl IntoIterator<Item = &'a Item>,
    ) -> Result<(), WriteResult> {
        for Item { tag, .. } in items {
            let Some(limit) = tag.options().write_limit else { continue };
            self.allowances.of(tag).check(limit, Instant::now()).map_err(|wait| {
                let detail = format!(
                    "`{}` was not sent: its `write_limit` of {limit} is reached, and allows the next \
                     write in {}. The limit spares the controller's EEPROM, which is rated for 10,000 \
                     writes; to lift it, give the tag a higher `write_limit`, or \"none\"",
                    tag.name(),
                    Interval(wait)
                );
                WriteResult { retry_after: Some(wait), ..WriteResult::new(Outcome::Throttled, detail) }
            })?;
        }
        Ok(())
    }

    pub(crate) fn spend_limits(&self, frame: &[Item]) {
        for Item { tag, .. } in frame {
            if let Some(limit) = tag.options().write_limit
                && self.allowances.of(tag).spend(limit, Instant::now())
            {
                tracing::warn!(
                    device = %tag.device(),
                    tag = %tag.name(),
                    "half of the `write_limit` of {limit} is used; a client may be changing this \
                     value too often for the controller's EEPROM",
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_warns_once_at_half_and_holds_for_any_window() {
        let (limit, mut allowance) = (WriteLimit::default(), Allowance::default());
        let start = Instant::now();
        let minute = |n: u64| start + Duration::from_secs(60 * n);
        let warnings = (0..200).filter(|&n| {
            allowance.check(limit, minute(n)).unwrap();
            allowance.spend(limit, minute(n))
        });
        assert_eq!(warnings.collect::<Vec<_>>(), [99]);
        assert_eq!(allowance.check(limit, minute(1439)), Err(Duration::from_secs(60)));
        assert_eq!(allowance.check(limit, minute(1440)), Ok(()));
        assert!(!allowance.spend(limit, minute(1440)));
        assert!(allowance.check(limit, minute(1440)).is_err());
    }
}
