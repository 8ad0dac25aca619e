//! Keeps a flood of entries out of a log.

use std::time::Duration;

use tokio::time::Instant;

/// A token bucket: it allows a burst of 30, and then one in each [`INTERVAL`](Self::INTERVAL).
#[derive(Debug, Default)]
pub struct RateLimiter {
    /// When the bucket will be full again.
    full_at: Option<Instant>,
}

impl RateLimiter {
    /// The time in which the bucket gains one token.
    pub const INTERVAL: Duration = Duration::from_secs(10);
    const BURST: u32 = 30;

    /// Takes a token. Returns false if there is none.
    pub fn allows(&mut self, now: Instant) -> bool {
        let full_at = self.full_at.map_or(now, |at| at.max(now));
        if full_at >= now + Self::INTERVAL * (Self::BURST - 1) + Self::INTERVAL / 2 {
            return false;
        }
        self.full_at = Some(full_at + Self::INTERVAL);
        true
    }
}
