//! The monitored items, and which of them are due to be sent a value.

use std::collections::{HashMap, HashSet};

use opcua::server::{MonitoredItemHandle, SubscriptionCache};
use opcua::types::{AttributeId, DataValue, DateTime, NodeId};

use crate::sampling::{ItemState, Sampler};
use crate::subscribers::Subscribers;

/// The most items of all sessions together.
const MAX_ITEMS: usize = 50_000;

/// The values to offer to items, by the id of their subscription. `None` stands for the current
/// value.
type Offers = HashMap<u32, Vec<(MonitoredItemHandle, Option<DataValue>)>>;

#[derive(Default)]
pub(crate) struct MonitoredItems {
    items: HashMap<MonitoredItemHandle, (NodeId, Sampler)>,
    /// The items that are to get the current value, as they are new or could not take a change.
    due: HashSet<MonitoredItemHandle>,
}

/// Access to the library's subscriptions, which hold the items' settings and queues.
#[derive(Clone, Copy)]
pub(crate) struct Library<'a> {
    pub(crate) cache: &'a SubscriptionCache,
    pub(crate) subscribers: &'a Subscribers,
}

impl MonitoredItems {
    /// Adds an item, and returns its first value. `None` if there are too many items.
    pub(crate) fn add(
        &mut self,
        item: MonitoredItemHandle,
        node: &NodeId,
        value: DataValue,
    ) -> Option<DataValue> {
        if self.items.len() >= MAX_ITEMS {
            return None;
        }
        self.due.insert(item);
        let (_, sampler) = self.items.entry(item).or_insert((node.clone(), Sampler::default()));
        sampler.take(|| value, ItemState::default(), DateTime::now())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(crate) fn remove(&mut self, item: MonitoredItemHandle) {
        self.items.remove(&item);
        self.due.remove(&item);
    }

    /// Drops the items that are not in one of these subscriptions, and returns how many it has
    /// dropped.
    pub(crate) fn keep_only(&mut self, subscriptions: &HashSet<u32>) -> usize {
        let is_gone = |item: &MonitoredItemHandle| !subscriptions.contains(&item.subscription_id);
        self.due.retain(|item| !is_gone(item));
        self.items.extract_if(|item, _| is_gone(item)).count()
    }

    pub(crate) fn make_all_due(&mut self) {
        self.due.extend(self.items.keys());
    }

    /// Offers changes to the items of their nodes. An item that is due is skipped, as it may
    /// already have had a later value.
    pub(crate) fn notify_changes(
        &mut self,
        library: Library<'_>,
        changes: impl Iterator<Item = (NodeId, DataValue)>,
    ) {
        let (mut offers, mut notifier) = (Offers::new(), library.cache.data_notifier());
        for (node, value) in changes {
            let Some(batch) = notifier.notify_for(&node, AttributeId::Value) else { continue };
            for (&item, _) in batch.entries().filter(|(item, _)| !self.due.contains(item)) {
                offers.entry(item.subscription_id).or_default().push((item, Some(value.clone())));
            }
        }
        drop(notifier);
        self.offer(library, offers, |_| DataValue::null());
    }

    /// Offers the current value to the items that are due.
    pub(crate) fn notify_due(&mut self, library: Library<'_>, read: impl Fn(&NodeId) -> DataValue) {
        let due = by_subscription(self.due.iter().copied());
        self.offer(library, due, read);
    }

    /// Like [`Self::notify_due`], but for items that a client has modified. They stay due, as older
    /// changes may still be in flight.
    pub(crate) fn refresh(
        &mut self,
        library: Library<'_>,
        items: &[MonitoredItemHandle],
        read: impl Fn(&NodeId) -> DataValue,
    ) {
        self.offer(library, by_subscription(items.iter().copied()), read);
        self.due.extend(items.iter().filter(|item| self.items.contains_key(item)));
    }

    fn offer(
        &mut self,
        library: Library<'_>,
        mut offers: Offers,
        read: impl Fn(&NodeId) -> DataValue,
    ) {
        if offers.is_empty() {
            return;
        }
        library.subscribers.for_each(library.cache, |subscription| {
            for (handle, value) in offers.remove(&subscription.id()).unwrap_or_default() {
                let id = handle.monitored_item_id;
                // An item that is still being created is not in its subscription yet.
                let found = self.items.get_mut(&handle).zip(subscription.get(&id));
                let Some(((node, sampler), item)) = found else { continue };
                if !item.is_sampling() {
                    self.due.remove(&handle);
                    continue;
                }
                let value = || value.unwrap_or_else(|| read(node));
                let state = ItemState::of(item, subscription);
                let now = DateTime::now();
                if let Some(value) = sampler.take(value, state, now) {
                    subscription.notify_data_value(&id, value, &now);
                    self.due.remove(&handle);
                } else {
                    self.due.insert(handle);
                }
            }
        });
    }
}

fn by_subscription(items: impl Iterator<Item = MonitoredItemHandle>) -> Offers {
    let mut offers = Offers::new();
    items.for_each(|item| offers.entry(item.subscription_id).or_default().push((item, None)));
    offers
}
