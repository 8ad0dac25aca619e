//! Sums up a tag's minutes and hours as they pass, so that a long chart need not read every sample.

/// The lengths of the periods, in minutes.
pub(crate) const PERIODS: [i64; 3] = [60, 10, 1];
pub(crate) const MINUTE: i64 = 60_000;
/// With fewer samples than this, a row would cost more room than it saves time.
const WORTH_A_ROW: u32 = 12;

/// The good values of a stretch of time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tally {
    pub(crate) min: f64,
    pub(crate) max: f64,
    /// The sum of each value times its milliseconds.
    pub(crate) integral: f64,
    pub(crate) covered: i64,
}

impl Tally {
    pub(crate) const EMPTY: Self = Self { min: f64::MAX, max: f64::MIN, integral: 0.0, covered: 0 };

    pub(crate) fn hold(&mut self, value: Option<f64>, millis: i64) {
        if let Some(value) = value {
            self.add(Self {
                min: value,
                max: value,
                integral: value * millis as f64,
                covered: millis,
            });
        }
    }

    pub(crate) fn add(&mut self, other: Self) {
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        self.integral += other.integral;
        self.covered += other.covered;
    }
}

/// A period that has ended.
pub(crate) struct Rollup {
    pub(crate) minutes: i64,
    pub(crate) period: i64,
    pub(crate) tally: Tally,
    pub(crate) last: Option<f64>,
}

/// One tag's open periods.
pub(crate) struct Rolling {
    since: i64,
    value: Option<f64>,
    open: [(Tally, u32); PERIODS.len()],
}

impl Rolling {
    pub(crate) const NEW: Self = Self { since: 0, value: None, open: [(Tally::EMPTY, 0); 3] };

    /// Takes a change, and returns the periods that it ends.
    pub(crate) fn change(&mut self, time: i64, value: Option<f64>) -> Vec<Rollup> {
        let mut ended = Vec::new();
        for (minutes, (tally, samples)) in PERIODS.into_iter().zip(&mut self.open) {
            let length = minutes * MINUTE;
            let (period, mut since) = (self.since.div_euclid(length), self.since);
            if time.div_euclid(length) != period {
                tally.hold(self.value, (period + 1) * length - since);
                if *samples >= WORTH_A_ROW {
                    ended.push(Rollup { minutes, period, tally: *tally, last: self.value });
                }
                (*tally, *samples, since) = (Tally::EMPTY, 0, time - time.rem_euclid(length));
            }
            tally.hold(self.value.filter(|_| time > since), time - since);
            tally.hold(value, 0);
            *samples += 1;
        }
        (self.since, self.value) = (time, value);
        ended
    }
}
