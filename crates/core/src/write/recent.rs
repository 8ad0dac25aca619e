//! Enforces each tag's [`WriteLimit`], by remembering when its address was written.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::time::Instant;

use super::{Item, WriteLimit};
use crate::{Interval, Outcome, Tag, WriteResult};

/// The recent writes of all devices. They are kept by controller and source, so that renaming or
/// editing a tag does not reset its limit.
#[derive(Debug, Default)]
pub(crate) struct RecentWrites(Mutex<HashMap<(String, String), WriteTimes>>);

impl RecentWrites {
    fn of(&self, tag: &Tag) -> MappedMutexGuard<'_, WriteTimes> {
        let point = (tag.controller().into(), tag.source().to_string());
        MutexGuard::map(self.0.lock(), |all| all.entry(point).or_default())
    }

    /// Forgets the addresses whose last write is too old to count towards any limit.
    pub(crate) fn forget_idle(&self) {
        let is_recent = |sent: &Instant| sent.elapsed() < WriteLimit::MAX_WINDOW;
        self.0.lock().retain(|_, times| times.sent.back().is_some_and(is_recent));
    }

    /// `Err` means that one more write would exceed a tag's limit, and holds the write's result.
    pub(crate) fn check_limits<'a>(
        &self,
        tags: impl IntoIterator<Item = &'a Tag>,
    ) -> Result<(), WriteResult> {
        for tag in tags {
            let Some(limit) = tag.options().write_limit else { continue };
            self.of(tag).check(limit, Instant::now()).map_err(|wait| {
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

    /// Counts a frame that may have been applied.
    pub(crate) fn count(&self, frame: &[Item]) {
        for Item { tag, .. } in frame {
            if let Some(limit) = tag.options().write_limit
                && self.of(tag).add(limit, Instant::now())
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

/// The times at which one address was written, within its limit's window.
#[derive(Debug, Default)]
struct WriteTimes {
    sent: VecDeque<Instant>,
    /// Whether the log has said that half the limit is used. It is reset once no more than a
    /// quarter is used.
    warned: bool,
}

impl WriteTimes {
    /// `Err` means that the limit is reached, and says how long the next write has to wait.
    fn check(&mut self, limit: WriteLimit, now: Instant) -> Result<(), Duration> {
        let window = limit.window();
        while self.sent.pop_front_if(|sent| *sent + window <= now).is_some() {}
        self.warned &= self.sent.len() as u32 > limit.count() / 4;
        // After a limit has been lowered, several writes may have to leave the window.
        let over = self.sent.len().checked_sub(limit.count() as usize);
        over.and_then(|over| self.sent.get(over)).map_or(Ok(()), |&sent| Err(sent + window - now))
    }

    /// Counts a write. Returns whether it is time to warn that half the limit is used.
    fn add(&mut self, limit: WriteLimit, now: Instant) -> bool {
        self.sent.push_back(now);
        let is_half = 2 * self.sent.len() as u32 >= limit.count();
        is_half && !std::mem::replace(&mut self.warned, true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_warns_once_at_half_and_holds_for_any_window() {
        let (limit, mut times) = (WriteLimit::default(), WriteTimes::default());
        let start = Instant::now();
        let minute = |n: u64| start + Duration::from_secs(60 * n);
        let warnings = (0..200).filter(|&n| {
            times.check(limit, minute(n)).unwrap();
            times.add(limit, minute(n))
        });
        assert_eq!(warnings.collect::<Vec<_>>(), [99]);
        assert_eq!(times.check(limit, minute(1439)), Err(Duration::from_secs(60)));
        assert_eq!(times.check(limit, minute(1440)), Ok(()));
        assert!(!times.add(limit, minute(1440)));
        assert!(times.check(limit, minute(1440)).is_err());
    }
}
