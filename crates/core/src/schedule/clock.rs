//! The schedule's own clock. It falls behind on an overloaded line, which stretches every period
//! by the same factor.

use std::time::Duration;

#[derive(Debug)]
pub(super) struct Clock {
    /// The real time at which it was last set, and what it showed then.
    set_at: Duration,
    shown: Duration,
    /// How many real seconds one of its seconds takes.
    slowdown: f64,
}

impl Clock {
    pub(super) const START: Self =
        Self { set_at: Duration::ZERO, shown: Duration::ZERO, slowdown: 1.0 };

    /// What it shows at the real time `now`.
    pub(super) fn at(&self, now: Duration) -> Duration {
        self.shown + scale(now.saturating_sub(self.set_at), self.slowdown.recip())
    }

    /// The real time at which it will show `time`.
    pub(super) fn when(&self, time: Duration) -> Duration {
        self.set_at + scale(time.saturating_sub(self.shown), self.slowdown)
    }

    /// Sets it back to `time`, if it is past that.
    pub(super) fn hold_at(&mut self, time: Duration, now: Duration) {
        (self.shown, self.set_at) = (self.at(now).min(time), now);
    }

    pub(super) fn set_slowdown(&mut self, slowdown: f64, now: Duration) {
        if slowdown != self.slowdown {
            *self = Self { set_at: now, shown: self.at(now), slowdown };
        }
    }
}

/// A factor of 1 is exact, so that periods do not drift over the years.
fn scale(time: Duration, factor: f64) -> Duration {
    if factor == 1.0 { time } else { time.mul_f64(factor) }
}
