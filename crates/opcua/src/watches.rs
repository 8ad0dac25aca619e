//! The monitored items, and what it takes for the library to pass each change on to them.

use std::collections::{HashMap, HashSet};

use opcua::server::{MonitoredItemHandle, SubscriptionCache};
use opcua::types::{AttributeId, DataValue, DateTime, NodeId, StatusCode, Variant};

use crate::values::TICKS_A_MILLISECOND;

/// Of all sessions together.
const MAX_ITEMS: usize = 50_000;

/// The sampling interval, in milliseconds, that stands for every change. The library takes no 0.
pub(crate) const EVERY_CHANGE: f64 = f64::MIN_POSITIVE;

#[derive(Default)]
struct Watch {
    /// As the library has it, in milliseconds. It is -1 for that of publishing.
    interval: f64,
    status: StatusCode,
    /// The latest source timestamp that the library has been given.
    latest: Option<DateTime>,
    null_is_empty: bool,
}

impl Watch {
    fn dress(&mut self, mut value: DataValue) -> DataValue {
        // With no filter, the library compares values alone. It takes these two nulls for different.
        self.null_is_empty ^= std::mem::replace(&mut self.status, value.status()) != value.status();
        value.value = value.value.or(self.null_is_empty.then_some(Variant::Empty));
        // It holds back a change that is dated within the interval, and then misdates or loses it.
        // One with no date passes.
        let time = value.source_timestamp;
        value.source_timestamp.take_if(|time| self.is_too_soon(*time));
        self.latest = self.latest.max(time);
        value
    }

    fn is_too_soon(&self, time: DateTime) -> bool {
        let elapsed =
            |latest: DateTime| (time.ticks() - latest.ticks()) as f64 / TICKS_A_MILLISECOND as f64;
        self.latest.map(elapsed).is_some_and(|elapsed| match self.interval {
            0.0 => false,
            EVERY_CHANGE => elapsed < 0.0,
            interval => interval < 0.0 || elapsed < interval,
        })
    }
}

#[derive(Default)]
pub(crate) struct Watches {
    items: HashMap<MonitoredItemHandle, (NodeId, Watch)>,
    /// Those that may have missed a change, as they were being created or were disabled.
    due: HashMap<MonitoredItemHandle, NodeId>,
}

impl Watches {
    /// Returns the item's first value, unless there are too many.
    pub(crate) fn add(
        &mut self,
        item: MonitoredItemHandle,
        node: &NodeId,
        value: DataValue,
    ) -> Option<DataValue> {
        if self.items.len() >= MAX_ITEMS {
            return None;
        }
        let (_, watch) = self.items.entry(item).or_insert((node.clone(), Watch::default()));
        Some(watch.dress(value))
    }

    pub(crate) fn set_interval(&mut self, item: MonitoredItemHandle, interval: f64) {
        self.items.entry(item).and_modify(|(_, watch)| watch.interval = interval);
    }

    pub(crate) fn set_enabled(&mut self, item: MonitoredItemHandle, is_enabled: bool) {
        match self.items.get(&item).filter(|_| is_enabled) {
            Some((node, _)) => self.due.insert(item, node.clone()),
            None => self.due.remove(&item),
        };
    }

    pub(crate) fn remove(&mut self, item: MonitoredItemHandle) {
        self.items.remove(&item);
        self.due.remove(&item);
    }

    /// Drops the items of all other subscriptions, and returns how many.
    pub(crate) fn keep_only(&mut self, subscriptions: &HashSet<u32>) -> usize {
        let is_gone = |item: &MonitoredItemHandle| !subscriptions.contains(&item.subscription_id);
        self.due.retain(|item, _| !is_gone(item));
        self.items.extract_if(|item, _| is_gone(item)).count()
    }

    pub(crate) fn all_nodes(&self) -> impl Iterator<Item = &NodeId> {
        self.items.values().map(|(node, _)| node)
    }

    pub(crate) fn due_nodes(&self) -> impl Iterator<Item = &NodeId> {
        self.due.values()
    }

    /// Gives each item on one of these nodes its value.
    pub(crate) fn tell(
        &mut self,
        subscriptions: &SubscriptionCache,
        nodes: impl IntoIterator<Item = NodeId>,
        read: impl Fn(&NodeId) -> DataValue,
    ) {
        let mut notifier = subscriptions.data_notifier();
        for node in nodes {
            let Some(mut batch) = notifier.notify_for(&node, AttributeId::Value) else { continue };
            let value = read(&node);
            for (item, _) in batch.entries() {
                self.due.remove(item);
                if let Some((_, watch)) = self.items.get_mut(item) {
                    batch.data_value_to_item(watch.dress(value.clone()), item);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_that_the_library_would_hold_back_has_no_source_timestamp() {
        let dated = |interval| {
            let mut watch = Watch { interval, ..Watch::default() };
            [12, 13, 9, 13, 15].map(|second| {
                let value = DataValue::new_at(true, DateTime::ymd_hms(2026, 1, 1, 0, 0, second));
                watch.dress(value).source_timestamp.is_some()
            })
        };
        assert_eq!(dated(0.0), [true; 5]);
        assert_eq!(dated(EVERY_CHANGE), [true, true, false, true, true]);
        assert_eq!(dated(2000.0), [true, false, false, false, true]);
        assert_eq!(dated(-1.0), [true, false, false, false, false]);
    }
}
