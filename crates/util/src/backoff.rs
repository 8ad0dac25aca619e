//! The delay before a failed operation is tried again.

use std::time::Duration;

/// A delay that doubles after each failure, up to a maximum. It has no clock, so state machines
/// and blocking threads can use it too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Backoff {
    first: Duration,
    max: Duration,
    current: Duration,
}

impl Backoff {
    /// Starts at `first`, and never exceeds `max`.
    pub const fn new(first: Duration, max: Duration) -> Self {
        Self { first, max, current: first }
    }

    /// A delay that never grows.
    pub const fn constant(delay: Duration) -> Self {
        Self::new(delay, delay)
    }

    /// What [`next_delay`](Self::next_delay) will return.
    pub fn delay(&self) -> Duration {
        self.current
    }

    /// Counts a failure, and returns how long to wait before the next attempt.
    pub fn next_delay(&mut self) -> Duration {
        let delay = self.current;
        self.current = delay.saturating_mul(2).min(self.max);
        delay
    }

    /// Counts a failure, and sleeps until the next attempt is due.
    pub async fn wait(&mut self) {
        tokio::time::sleep(self.next_delay()).await;
    }

    /// Returns to the first delay, after a success.
    pub fn reset(&mut self) {
        self.current = self.first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_delay_doubles_up_to_the_maximum_until_it_is_reset() {
        let mut backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(10));
        assert_eq!([(); 5].map(|()| backoff.next_delay().as_secs()), [2, 4, 8, 10, 10]);
        backoff.reset();
        assert_eq!(backoff.delay().as_secs(), 2);
    }

    #[test]
    fn a_constant_delay_does_not_grow() {
        let mut backoff = Backoff::constant(Duration::from_secs(10));
        assert_eq!([(); 3].map(|()| backoff.next_delay().as_secs()), [10; 3]);
    }
}
