//! Keeps a flood out of a log: a burst at once, and then one in each interval.

use std::time::Duration;

use tokio::time::Instant;

const BURST: u32 = 30;
pub(crate) const INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Ration {
    /// When the burst will be whole again.
    rested_at: Option<Instant>,
}

impl Ration {
    pub(crate) fn admits(&mut self, now: Instant) -> bool {
        let rested_at = self.rested_at.map_or(now, |at| at.max(now));
        if rested_at >= now + INTERVAL * (BURST - 1) + INTERVAL / 2 {
            return false;
        }
        self.rested_at = Some(rested_at + INTERVAL);
        true
    }
}
