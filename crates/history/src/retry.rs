//! How long the writer thread waits after a failure, before it opens the file again.

use std::time::{Duration, Instant};

use a2gw_util::Backoff;

const FIRST_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);
const MAX_SALVAGE_DELAY: Duration = Duration::from_secs(3600);

pub(crate) struct RetryDelays {
    retry: Backoff,
    salvage: Backoff,
    last_damage: Option<Instant>,
}

impl RetryDelays {
    pub(crate) fn new() -> Self {
        Self {
            retry: Backoff::new(FIRST_DELAY, MAX_RETRY_DELAY),
            salvage: Backoff::new(FIRST_DELAY, MAX_SALVAGE_DELAY),
            last_damage: None,
        }
    }

    /// The delay after any failure other than damage.
    pub(crate) fn after_failure(&mut self) -> Duration {
        self.retry.next_delay()
    }

    /// The delay before a damaged file is salvaged. The first salvage starts at once. Each one
    /// writes the whole file, so the delay grows fourfold while the damage keeps coming back.
    pub(crate) fn after_damage(&mut self, now: Instant) -> Duration {
        // Damage also counts as a failure.
        self.retry.next_delay();
        let previous = self.last_damage.replace(now);
        if previous.is_none_or(|previous| now - previous >= 2 * MAX_SALVAGE_DELAY) {
            self.salvage.reset();
            return Duration::ZERO;
        }
        let delay = self.salvage.next_delay();
        self.salvage.next_delay();
        delay
    }

    /// The salvage delay is not reset, as a failing SD card may accept a few commits between
    /// faults.
    pub(crate) fn note_commit(&mut self) {
        self.retry.reset();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_retry_delay_doubles_with_any_failure_until_a_commit() {
        let mut delays = RetryDelays::new();
        let millis = [(); 7].map(|()| delays.after_failure().as_millis());
        assert_eq!(millis, [500, 1000, 2000, 4000, 8000, 10_000, 10_000]);
        delays.note_commit();
        delays.after_damage(Instant::now());
        assert_eq!(delays.after_failure().as_millis(), 1000);
    }

    #[test]
    fn the_salvage_delay_grows_fourfold_until_two_hours_pass_without_damage() {
        let (mut delays, mut now) = (RetryDelays::new(), Instant::now());
        let mut damage_after = |seconds| {
            now += Duration::from_secs(seconds);
            delays.note_commit();
            delays.after_damage(now).as_secs_f64()
        };
        let expected = [0.0, 0.5, 2.0, 8.0, 32.0, 128.0, 512.0, 2048.0, 3600.0, 3600.0];
        assert_eq!([7199; 10].map(&mut damage_after), expected);
        assert_eq!([7200, 1].map(damage_after), [0.0, 0.5]);
    }
}
