//! Decides when a monitored item takes a value, and adjusts the value so that the library does not
//! drop it.

use std::time::Duration;

use opcua::server::{MonitoredItem, Subscription};
use opcua::types::{DataValue, DateTime, StatusCode, Variant};
use tokio::time::Instant;

use crate::values::TICKS_PER_MILLISECOND;

/// How often the items that are due are offered a value.
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// An item's current settings and queue, as the library has them.
#[derive(Clone, Copy, Default)]
pub(crate) struct ItemState {
    /// The sampling interval in milliseconds, or -1 to use the publishing interval.
    sampling: f64,
    publishing: Duration,
    /// Whether the item is in Reporting mode with a queue size of one.
    has_queue_of_one: bool,
    /// Whether a value is waiting in the item's queue.
    is_queued: bool,
}

impl ItemState {
    pub(crate) fn of(item: &MonitoredItem, subscription: &Subscription) -> Self {
        Self {
            sampling: item.sampling_interval(),
            publishing: subscription.publishing_interval(),
            has_queue_of_one: item.queue_size() == 1 && item.is_reporting(),
            is_queued: item.has_notifications(),
        }
    }

    fn interval_in_ticks(self) -> i64 {
        let milliseconds = if self.sampling < 0.0 {
            self.publishing.as_secs_f64() * 1000.0
        } else {
            self.sampling
        };
        (milliseconds * TICKS_PER_MILLISECOND as f64).ceil() as i64
    }
}

#[derive(Default)]
pub(crate) struct Sampler {
    status: StatusCode,
    /// The latest source timestamp that the library has been given, in ticks.
    latest: Option<i64>,
    /// Whether "no value" is given as `Variant::Empty`, and not as `None`. It flips at each change
    /// of status.
    null_is_empty: bool,
    /// When the queue of one was last seen to be full, which is about when it was last published.
    seen_queued: Option<Instant>,
}

impl Sampler {
    /// The value for the library, or `None` if it has to be offered again later.
    pub(crate) fn take(
        &mut self,
        value: impl FnOnce() -> DataValue,
        state: ItemState,
        now: DateTime,
    ) -> Option<DataValue> {
        let interval = state.interval_in_ticks();
        let is_early =
            |latest: i64| (latest..latest.saturating_add(interval)).contains(&now.ticks());
        if state.has_queue_of_one && self.waits_for_queue(state)
            || self.latest.is_some_and(is_early)
        {
            return None;
        }
        let mut value = value();
        let mut time = value.source_timestamp.map(|time| time.ticks());
        let mut keeps_timestamp = true;
        if let Some((read, latest)) = time.zip(self.latest).filter(|_| interval > 0) {
            // The library holds back a value whose timestamp is within one sampling interval of the
            // previous value's, and may then lose it. So such a timestamp is moved to the end of
            // that interval. If that would be far from the truth, as after a step back of the
            // clock, the timestamp is removed instead. It is also removed if the interval is -1, as
            // the library then holds back any value that has one.
            let is_near = latest <= now.ticks() && read >= latest.saturating_sub(interval);
            keeps_timestamp = is_near && state.sampling > 0.0;
            time = Some(if is_near { read.max(latest + interval) } else { read });
        }
        self.latest = self.latest.max(time);
        value.source_timestamp = time.filter(|_| keeps_timestamp).map(DateTime::from);
        // With no filter, the library compares only values, and would miss a change from one Bad
        // status to another. But it takes `None` and `Variant::Empty` for different values.
        self.null_is_empty ^= std::mem::replace(&mut self.status, value.status()) != value.status();
        value.value = value.value.or(self.null_is_empty.then_some(Variant::Empty));
        Some(value)
    }

    /// Whether an item with a queue of one has to wait. The library would replace a queued value
    /// and set the overflow bit, which must never be set for such a queue (Part 4, 5.12.1.5). So
    /// the newest value is handed over just before the next publishing.
    fn waits_for_queue(&mut self, state: ItemState) -> bool {
        if state.is_queued {
            self.seen_queued = Some(Instant::now());
        }
        let wait = state.publishing.saturating_sub(2 * TICK);
        state.is_queued || self.seen_queued.is_some_and(|seen| seen.elapsed() < wait)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: u16) -> DateTime {
        DateTime::ymd_hms(2026, 1, 1, 0, 0, second)
    }

    /// Each offer is the second of a reading and the second at which it is offered. For each one
    /// that is taken, this gives its source timestamp.
    fn dates(sampling: f64, offers: &[(u16, u16)]) -> Vec<Option<Option<DateTime>>> {
        let state =
            ItemState { sampling, publishing: Duration::from_secs(2), ..ItemState::default() };
        let mut sampler = Sampler::default();
        let offer =
            |&(read, now)| sampler.take(|| DataValue::new_at(true, at(read)), state, at(now));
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
            let state = ItemState { sampling: 0.0, publishing, has_queue_of_one: true, is_queued };
            sampler.take(|| DataValue::value_only(true), state, at(0)).is_some()
        };
        assert_eq!([takes(false), takes(true), takes(false)], [true, false, false]);
        tokio::time::sleep(Duration::from_millis(900)).await;
        assert!(takes(false));
    }
}
