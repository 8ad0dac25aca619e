//! A service's view of the cache. It outlasts each connection, so that an outage's changes are counted.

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

    /// How often it has skipped to the current values.
    pub(crate) fn skips(&self) -> u64 {
        self.skips
    }

    /// Has the latest samples treated as missed, so that the backfill sends them again.
    pub(crate) fn count_skip(&mut self) {
        self.skips += 1;
    }

    /// It can be cancelled without losing an event.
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

    /// The changes that are waiting, and then a snapshot.
    pub(crate) fn take_with_snapshot(&mut self) -> Vec<Event> {
        let mut events = self.take_ready();
        events.retain(|event| matches!(event, Event::Change(_)));
        self.subscription = self.gateway.subscribe();
        events.extend(self.subscription.take_ready());
        events
    }

    /// Runs `waiting`, during which nothing can be published.
    pub(crate) async fn discard_during<T>(&mut self, waiting: impl Future<Output = T>) -> T {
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

    /// Counts an event as unsent.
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
