//! A service's handle for sending over one connection, and for learning what the broker has refused.

use std::collections::HashSet;
use std::sync::Arc;

use a2gw_core::ServiceMeter;
use indexmap::IndexMap;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::window::{Action, Request, SendResult, Window};
use super::{Content, Limits, Message, QoS, Refusal};
use crate::loss_counter::LossCounter;

/// A service reads no further changes while this many messages are unsent. It queues all the messages
/// of one event together, so the queue can exceed this by up to one snapshot.
const MAX_UNSENT: usize = 64;
/// About the bytes of memory that a queued message takes beside its topic and its payload.
const MESSAGE_OVERHEAD: usize = 256;

pub(crate) struct Outbox {
    pub(crate) limits: Limits,
    state: Mutex<State>,
    meter: Arc<ServiceMeter>,
    losses: Arc<LossCounter>,
    /// Wakes the connection.
    pub(super) has_work: Notify,
    has_room: Notify,
}

struct State {
    window: Window,
    /// The topics and filters whose last message or subscription was refused.
    refused: IndexMap<String, Refused>,
    /// How many messages with changes have not arrived.
    failed_changes: u64,
    queued_bytes: u64,
}

struct Refused {
    refusal: Refusal,
    /// What [`Outbox::retry`] sends again. `None` for a message that is not retained.
    retry: Option<Action>,
}

impl Outbox {
    pub(crate) fn new(
        limits: Limits,
        max_rate: Option<u32>,
        meter: Arc<ServiceMeter>,
        losses: Arc<LossCounter>,
    ) -> Self {
        let state = State {
            window: Window::new(limits, max_rate),
            refused: IndexMap::new(),
            failed_changes: 0,
            queued_bytes: 0,
        };
        let (has_work, has_room) = Default::default();
        Self { limits, state: Mutex::new(state), meter, losses, has_work, has_room }
    }

    pub(crate) fn publish(&self, message: Message) {
        self.push(Action::Publish(message), None);
    }

    /// Queues the message at once. The future ends when the broker has accepted or refused it.
    pub(crate) fn deliver(&self, message: Message) -> impl Future<Output = SendResult> + use<> {
        self.push_with_result(Action::Publish(message))
    }

    /// Queues a subscription that the service needs. Its refusal is a [problem](Self::problem).
    pub(crate) fn subscribe(&self, filter: String, qos: QoS) {
        self.push(Action::Subscribe(filter, qos), None);
    }

    /// Queues an optional subscription, whose refusal is not a [problem](Self::problem). It is sent
    /// even if the future is dropped.
    pub(crate) fn try_subscribe(
        &self,
        filter: String,
        qos: QoS,
    ) -> impl Future<Output = SendResult> + use<> {
        self.push_with_result(Action::Subscribe(filter, qos))
    }

    pub(crate) fn unsubscribe(&self, filter: String) {
        self.push(Action::Unsubscribe(filter), None);
    }

    /// Ends when the broker has accepted or refused everything that was queued before the call.
    pub(crate) fn settle(&self) -> impl Future<Output = ()> + use<> {
        let settled = self.push_with_result(Action::Settle);
        async { drop(settled.await) }
    }

    pub(crate) async fn wait_for_room(&self) {
        while self.state.lock().window.unsent() >= MAX_UNSENT {
            self.has_room.notified().await;
        }
    }

    /// The memory of all the messages that have been queued so far, whether sent or not.
    pub(crate) fn queued_bytes(&self) -> u64 {
        self.state.lock().queued_bytes
    }

    pub(crate) fn check_size(&self, message: &Message) -> SendResult {
        self.state.lock().window.check_size(message)
    }

    /// A refusal that no later success on the same topic has cleared.
    pub(crate) fn problem(&self) -> Option<Refusal> {
        self.state.lock().refused.first().map(|(_, refused)| refused.refusal.clone())
    }

    /// Whether the broker refuses messages to some topic for a reason other than their size.
    pub(crate) fn is_denied(&self) -> bool {
        self.state.lock().refused.values().any(|Refused { refusal, .. }| {
            matches!(refusal, Refusal::Publish { .. }) && !refusal.is_too_large()
        })
    }

    /// How many messages with changes have not arrived.
    pub(crate) fn failed_changes(&self) -> u64 {
        self.state.lock().failed_changes
    }

    /// Queues the refused subscriptions and retained messages again. A topic is skipped if a newer
    /// message to it is queued or in flight.
    pub(crate) fn retry(&self) {
        let state = &mut *self.state.lock();
        let newer: HashSet<_> = state.window.topics().collect();
        let refused = state.refused.iter().filter(|(topic, _)| !newer.contains(topic.as_str()));
        let again: Vec<_> = refused.filter_map(|(_, refused)| refused.retry.clone()).collect();
        for action in again {
            state.window.push(Request { action, waiter: None });
        }
        self.has_work.notify_one();
    }

    fn push_with_result(&self, action: Action) -> impl Future<Output = SendResult> + use<> {
        let (waiter, outcome) = oneshot::channel();
        self.push(action, Some(waiter));
        async { outcome.await.unwrap_or(Err(Refusal::Disconnected)) }
    }

    fn push(&self, action: Action, waiter: Option<oneshot::Sender<SendResult>>) {
        let state = &mut *self.state.lock();
        if let Action::Publish(Message { topic, payload, .. }) = &action {
            self.meter.count_message();
            state.queued_bytes += (topic.len() + payload.len() + MESSAGE_OVERHEAD) as u64;
        }
        state.window.push(Request { action, waiter });
        self.has_work.notify_one();
    }

    /// Lets the connection work on the window, and then reports the requests that this has settled.
    pub(super) fn with_window<T>(&self, work: impl FnOnce(&mut Window) -> T) -> T {
        let state = &mut *self.state.lock();
        let was_full = state.window.unsent() >= MAX_UNSENT;
        let result = work(&mut state.window);
        while let Some((request, outcome)) = state.window.take_settled() {
            state.finish(request, outcome, &self.losses);
        }
        if was_full && state.window.unsent() < MAX_UNSENT {
            self.has_room.notify_one();
        }
        result
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        let state = self.state.get_mut();
        for (request, outcome) in state.window.take_remaining() {
            state.finish(request, outcome, &self.losses);
        }
    }
}

impl State {
    fn finish(
        &mut self,
        Request { action, waiter }: Request,
        outcome: SendResult,
        losses: &LossCounter,
    ) {
        match (action, &outcome) {
            (Action::Publish(message), Ok(())) => {
                losses.record_delivered(&message.content);
                self.refused.swap_remove(&message.topic);
            }
            (Action::Publish(message), Err(refusal)) => {
                losses.record_failed(&message.content, refusal);
                self.note_refusal(message, refusal);
            }
            (Action::Subscribe(filter, _), Ok(())) => drop(self.refused.swap_remove(&filter)),
            (Action::Subscribe(filter, qos), Err(refusal)) if waiter.is_none() => {
                let retry = Some(Action::Subscribe(filter.clone(), qos));
                self.refused.insert(filter, Refused { refusal: refusal.clone(), retry });
            }
            _ => {}
        }
        if let Some(waiter) = waiter {
            let _ = waiter.send(outcome);
        }
    }

    fn note_refusal(&mut self, mut message: Message, refusal: &Refusal) {
        if let Content::Changes(tags) = message.content {
            self.failed_changes += 1;
            // The change has been counted as failed, so a retry counts as a snapshot.
            message.content = Content::Snapshot(tags);
        }
        // A one-off refusal is not kept as a problem, as no later message may come to clear it.
        let is_one_off = match message.content {
            Content::Result => true,
            Content::Stored => refusal.is_too_large(),
            _ => false,
        };
        if !is_one_off {
            let topic = message.topic.clone();
            let retry = message.retain.then_some(Action::Publish(message));
            self.refused.insert(topic, Refused { refusal: refusal.clone(), retry });
        }
    }
}
