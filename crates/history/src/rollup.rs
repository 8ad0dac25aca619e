//! Summarises each tag by the minute and the hour while recording, so that a long chart need not
//! read every sample.

/// The lengths of the periods, in minutes.
pub(crate) const PERIODS: [i64; 3] = [60, 10, 1];
pub(crate) const MINUTE: i64 = 60_000;
/// A period with fewer samples gets no rollup, as its row would cost space and save little time.
const MIN_SAMPLES: u8 = 12;

/// A summary of the good values in a period.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aggregate {
    pub(crate) min: f64,
    pub(crate) max: f64,
    /// The sum of each value times the milliseconds for which it lasted.
    pub(crate) integral: f64,
    /// For how many milliseconds the value was good.
    pub(crate) covered: i64,
}

impl Aggregate {
    pub(crate) const EMPTY: Self = Self { min: f64::MAX, max: f64::MIN, integral: 0.0, covered: 0 };

    /// Adds a value that the tag had for `millis`. `None` is a value that was not good.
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
    /// The period's number since 1970.
    pub(crate) period: i64,
    pub(crate) aggregate: Aggregate,
    /// The value at the end of the period, if that was good.
    pub(crate) last: Option<f64>,
}

/// One tag's periods that have not ended yet.
pub(crate) struct OpenPeriods {
    /// When the tag took `value`.
    since: i64,
    value: Option<f64>,
    /// One for each of [`PERIODS`]. They are made when the tag's first good value ends, as most
    /// tags seldom change.
    aggregates: Option<Box<[Aggregate; PERIODS.len()]>>,
    /// The number of samples in each, as far as it matters.
    samples: [u8; PERIODS.len()],
}

impl OpenPeriods {
    pub(crate) const NEW: Self = Self { since: 0, value: None, aggregates: None, samples: [0; 3] };

    /// Takes a change, and returns the periods that it ends.
    pub(crate) fn change(&mut self, time: i64, value: Option<f64>) -> Vec<Rollup> {
        let mut ended = Vec::new();
        let mut unkept = [Aggregate::EMPTY; PERIODS.len()];
        unkept.iter_mut().for_each(|aggregate| aggregate.hold(self.value, 0));
        if self.value.is_some() {
            self.aggregates.get_or_insert_with(|| Box::new(unkept));
        }
        let aggregates = self.aggregates.as_deref_mut().unwrap_or(&mut unkept);
        let open = aggregates.iter_mut().zip(&mut self.samples);
        for (minutes, (aggregate, samples)) in PERIODS.into_iter().zip(open) {
            let length = minutes * MINUTE;
            let (period, mut since) = (self.since.div_euclid(length), self.since);
            if time.div_euclid(length) != period {
                aggregate.hold(self.value, (period + 1) * length - since);
                if *samples >= MIN_SAMPLES {
                    ended.push(Rollup { minutes, period, aggregate: *aggregate, last: self.value });
                }
                *aggregate = Aggregate::EMPTY;
                *samples = 0;
                since = time - time.rem_euclid(length);
            }
            aggregate.hold(self.value.filter(|_| time > since), time - since);
            aggregate.hold(value, 0);
            *samples = samples.saturating_add(1);
        }
        (self.since, self.value) = (time, value);
        ended
    }
}
