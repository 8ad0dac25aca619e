//! A service's subscription to the cache. It outlives each connection, so that the changes during an
//! outage are counted as unsent.

use std::sync::Arc;

use a2gw_core::{Event, Gateway, Subscription};

use crate::loss_counter::LossCounter;

pub(crate) struct ChangeStream {
    gateway: Gateway,
    subscription: Subscription,
    losses: Arc<LossCounter>,
    skips: u64,
}

impl ChangeStream {
    pub(crate) fn new(gateway: &Gateway, losses: Arc<LossCounter>) -> Self {
        Self { gateway: gateway.clone(), subscription: gateway.subscribe(), losses, skips: 0 }
    }

    pub(crate) fn losses(&self) -> &LossCounter {
        &self.losses
    }

    /// How many times the stream has given a snapshot of the current values. Each may have skipped
    /// some changes.
    pub(crate) fn skips(&self) -> u64 {
        self.skips
    }

    /// Counts an extra skip, which makes the backfill send the latest samples again.
    pub(crate) fn count_skip(&mut self) {
        self.skips += 1;
    }

    /// Cancel-safe.
    pub(crate) async fn next(&mut self) -> Event {
        let event = self.subscription.next().await;
        self.count_if_snapshot(&event);
        event
    }

    pub(crate) fn take_ready(&mut self) -> Vec<Event> {
        let events = self.subscription.take_ready();
        events.iter().for_each(|event| self.count_if_snapshot(event));
        events
    }

    /// Returns the pending changes, followed by a new snapshot.
    pub(crate) fn take_with_snapshot(&mut self) -> Vec<Event> {
        let mut events = self.take_ready();
        events.retain(|event| matches!(event, Event::Change(_)));
        self.subscription = self.gateway.subscribe();
        events.extend(self.subscription.take_ready());
        events
    }

    /// Awaits `waiting`, and [discards](Self::discard) the events meanwhile. This is for the times
    /// when nothing can be published.
    pub(crate) async fn discard_during<T>(&mut self, waiting: impl Future<Output = T>) -> T {
        self.skips += u64::from(self.subscription.skip_first_snapshot());
        let mut waiting = std::pin::pin!(waiting);
        loop {
            tokio::select! {
                result = &mut waiting => {
                    self.take_ready().iter().for_each(|event| self.discard(event));
                    return result;
                }
                event = self.next() => self.discard(&event),
            }
        }
    }

    /// Records the event's changes as unsent.
    pub(crate) fn discard(&self, event: &Event) {
        if let Event::Change(change) = event {
            self.losses.record_unsent(change.samples.iter().map(|sample| &*sample.tag));
        }
    }

    fn count_if_snapshot(&mut self, event: &Event) {
        if matches!(event, Event::Snapshot(_)) {
            self.skips += 1;
            self.losses.record_skipped(self.subscription.take_missed());
        }
    }
}
