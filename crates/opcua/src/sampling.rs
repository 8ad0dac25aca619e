//! When a monitored item takes a value, and in what form the library passes it on unharmed.

use std::time::Duration;

use opcua::server::{MonitoredItem, Subscription};
use opcua::types::{DataValue, DateTime, StatusCode, Variant};
use tokio::time::Instant;

use crate::values::TICKS_A_MILLISECOND;

/// How often the items that wait are looked at.
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// What the library has for an item just now.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pace {
    /// In milliseconds. It is -1 for that of publishing.
    sampling: f64,
    publishing: Duration,
    /// Whether it reports from a queue of one.
    has_one_place: bool,
    is_queued: bool,
}

impl Pace {
    pub(crate) fn of(item: &MonitoredItem, subscription: &Subscription) -> Self {
        Self {
            sampling: item.sampling_interval(),
            publishing: subscription.publishing_interval(),
            has_one_place: item.queue_size() == 1 && item.is_reporting(),
            is_queued: item.has_notifications(),
        }
    }

    fn interval_in_ticks(self) -> i64 {
        let milliseconds = if self.sampling < 0.0 {
            self.publishing.as_secs_f64() * 1000.0
        } else {
            self.sampling
        };
        (milliseconds * TICKS_A_MILLISECOND as f64).ceil() as i64
    }
}

#[derive(Default)]
pub(crate) struct Sampler {
    status: StatusCode,
    /// The latest source timestamp that the library has been given, in ticks.
    latest: Option<i64>,
    null_is_empty: bool,
    /// When its one place was last seen to be taken, which is just before a publishing.
    seen_queued: Option<Instant>,
}

impl Sampler {
    /// The value for the library, or `None` if it has to be offered again later.
    pub(crate) fn take(
        &mut self,
        value: impl FnOnce() -> DataValue,
        pace: Pace,
        now: DateTime,
    ) -> Option<DataValue> {
        let interval = pace.interval_in_ticks();
        let is_early =
            |latest: i64| (latest..latest.saturating_add(interval)).contains(&now.ticks());
        if pace.has_one_place && self.waits_for_place(pace) || self.latest.is_some_and(is_early) {
            return None;
        }
        let mut value = value();
        let (mut time, mut is_dated) = (value.source_timestamp.map(|time| time.ticks()), true);
        if let Some((read, latest)) = time.zip(self.latest).filter(|_| interval > 0) {
            // The library holds back a value that is dated within the interval, or any dated one
            // at -1, and may then lose it. So one that has waited is dated when it is sampled.
            // If that is far from true, as after a step back of the clock, it has no date.
            let is_near = latest <= now.ticks() && read >= latest.saturating_sub(interval);
            is_dated = is_near && pace.sampling > 0.0;
            time = Some(if is_near { read.max(latest + interval) } else { read });
        }
        self.latest = self.latest.max(time);
        value.source_timestamp = time.filter(|_| is_dated).map(DateTime::from);
        // With no filter, the library compares values alone. It takes these two nulls for different.
        self.null_is_empty ^= std::mem::replace(&mut self.status, value.status()) != value.status();
        value.value = value.value.or(self.null_is_empty.then_some(Variant::Empty));
        Some(value)
    }

    /// The library would replace the queued value and set the overflow bit, which a queue of one
    /// never has (Part 4, 5.12.1.5). So the newest value is handed over just before the next publishing.
    fn waits_for_place(&mut self, pace: Pace) -> bool {
        if pace.is_queued {
            self.seen_queued = Some(Instant::now());
        }
        let wait = pace.publishing.saturating_sub(2 * TICK);
        pace.is_queued || self.seen_queued.is_some_and(|seen| seen.elapsed() < wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: u16) -> DateTime {
        DateTime::ymd_hms(2026, 1, 1, 0, 0, second)
    }

    /// For readings of these seconds, offered at those: what each is dated, if it is taken.
    fn dates(sampling: f64, offers: &[(u16, u16)]) -> Vec<Option<Option<DateTime>>> {
        let pace = Pace { sampling, publishing: Duration::from_secs(2), ..Pace::default() };
        let mut sampler = Sampler::default();
        let offer =
            |&(read, now)| sampler.take(|| DataValue::new_at(true, at(read)), pace, at(now));
        offers.iter().map(offer).map(|taken| taken.map(|value| value.source_timestamp)).collect()
    }

    #[test]
    fn a_value_is_sampled_once_in_an_interval_and_dated_so_that_the_library_passes_it() {
        let offers = [(20, 20), (21, 21), (21, 22), (30, 30), (9, 9)];
        let dated = |second| Some(Some(at(second)));
        assert_eq!(dates(0.0, &offers), [20, 21, 21, 30, 9].map(dated));
        assert_eq!(dates(2000.0, &offers), [dated(20), None, dated(22), dated(30), Some(None)]);
        assert_eq!(dates(-1.0, &offers), [dated(20), None, Some(None), Some(None), Some(None)]);
        assert_eq!(dates(f64::MAX, &offers[..2]), [dated(20), None]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_queue_of_one_is_filled_when_it_is_free_and_publishing_is_near() {
        let mut sampler = Sampler::default();
        let mut takes = |is_queued| {
            let publishing = Duration::from_secs(1);
            let pace = Pace { sampling: 0.0, publishing, has_one_place: true, is_queued };
            sampler.take(|| DataValue::value_only(true), pace, at(0)).is_some()
        };
        assert_eq!([takes(false), takes(true), takes(false)], [true, false, false]);
        tokio::time::sleep(Duration::from_millis(900)).await;
        assert!(takes(false));
    }
}
