//! Forwards alarm events. Each stays queued until the broker has acknowledged it, even through an
//! outage or a restart.

use std::collections::{BTreeMap, HashSet};
use std::{convert::Infallible, path::Path, sync::Arc, time::Duration};

use a2gw_core::{AlarmChange, AlarmEvent, Gateway, LoggedEvent};
use a2gw_util::{Backoff, sleep_until_or_forever};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::client::{Content, Message, Outbox};
use crate::json::to_json;
use crate::loss_counter::LossCounter;
use crate::state_file::StateFile;
use crate::topics::Topics;

/// The event log keeps this many alarm events too.
const MAX_UNSENT: usize = 1000;
/// The delay before refused events are sent again.
const RETRY: Backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(60));

pub(crate) struct AlarmForwarder {
    gateway: Gateway,
    losses: Arc<LossCounter>,
    queue: Mutex<Queue>,
    position_moved: Notify,
}

struct Queue {
    unsent: BTreeMap<u64, AlarmEvent>,
    /// The id of the last event that has been taken from the event log.
    collected: u64,
}

impl Queue {
    /// Drops `count` events, oldest first. Each alarm's latest `raised` and its later events are
    /// dropped last, so that a chattering contact cannot push out a fire alarm.
    fn drop_least_important(&mut self, count: usize) {
        let mut raised_later = HashSet::new();
        let mut ranked = Vec::new();
        for (&id, event) in self.unsent.iter().rev() {
            let is_current = !raised_later.contains(&event.alarm.id);
            ranked.push((is_current, id));
            if event.change == AlarmChange::Raised {
                raised_later.insert(&event.alarm.id);
            }
        }
        ranked.sort_unstable();
        ranked.iter().take(count).for_each(|(_, id)| drop(self.unsent.remove(id)));
    }
}

/// The position: the id up to which the broker has every alarm event. Its file holds it as a
/// decimal number.
pub(crate) struct AlarmPosition {
    file: StateFile,
    saved: Option<u64>,
}

impl AlarmPosition {
    async fn save(&mut self, id: u64) {
        if self.saved != Some(id) && self.file.save(format!("{id}\n")).await {
            self.saved = Some(id);
        }
    }
}

impl AlarmForwarder {
    /// Resumes from the saved position. If there is none, forwarding begins with the next event.
    pub(crate) async fn load(
        gateway: &Gateway,
        losses: Arc<LossCounter>,
        data_dir: Option<&Path>,
    ) -> (Self, AlarmPosition) {
        let latest = *gateway.alarm_updates().borrow();
        let consequence = "after a restart, MQTT may repeat or miss alarm events";
        let file = StateFile::new(data_dir, "mqtt.alarms", consequence);
        let saved = file.load().await.and_then(|text| text.trim().parse().ok());
        let collected = saved.map_or(latest, |saved| latest.min(saved));
        let queue = Mutex::new(Queue { unsent: BTreeMap::new(), collected });
        let forwarder =
            Self { gateway: gateway.clone(), losses, queue, position_moved: Notify::new() };
        (forwarder, AlarmPosition { file, saved })
    }

    /// Queues new events and saves the position. It runs even while there is no connection, so that
    /// the events that overflow the queue during an outage are counted as lost.
    pub(crate) async fn collect(&self, position: &mut AlarmPosition) -> Infallible {
        let mut latest_event = self.gateway.alarm_updates();
        self.position_moved.notify_one();
        loop {
            self.take_new_events();
            tokio::select! {
                Ok(()) = latest_event.changed() => {}
                () = self.position_moved.notified() => position.save(self.position()).await,
            }
        }
    }

    /// Saves the position at a stop. Without a saved position, the unsent events are lost.
    pub(crate) async fn close(self, mut position: AlarmPosition) {
        self.take_new_events();
        position.save(self.position()).await;
        if position.saved.is_none() {
            let why = "alarm events were unsent at a stop, and could not be saved in `data_dir`";
            self.losses.count(self.queue.lock().unsent.len() as u64, why);
        }
    }

    /// Sends the queued events for as long as one connection lasts. A refused event is retried later,
    /// and does not hold up the events behind it.
    pub(crate) async fn deliver(&self, outbox: &Outbox, topics: Topics<'_>) -> Infallible {
        let mut latest_event = self.gateway.alarm_updates();
        let mut last_tried = 0;
        let mut backoff = RETRY;
        let mut retry_at = None;
        loop {
            self.take_new_events();
            last_tried = self.send_after(last_tried, outbox, topics).await;
            let has_refused_events = self.queue.lock().unsent.range(..=last_tried).next().is_some();
            if has_refused_events {
                retry_at.get_or_insert(Instant::now() + backoff.delay());
            } else {
                backoff.reset();
                retry_at = None;
            }
            tokio::select! {
                Ok(()) = latest_event.changed() => {}
                () = sleep_until_or_forever(retry_at) => {
                    last_tried = 0;
                    retry_at = None;
                    backoff.next_delay();
                }
            }
        }
    }

    /// Sends the events whose id is above `last_tried`, and returns the highest id tried so far.
    async fn send_after(&self, mut last_tried: u64, outbox: &Outbox, topics: Topics<'_>) -> u64 {
        let send = |event: &AlarmEvent| {
            let topic = format!("{}/events", topics.alarms(&event.alarm.device));
            let payload = to_json(&LoggedEvent::Alarm(event.clone()));
            let qos = topics.config.acknowledged_qos();
            (event.id, outbox.deliver(Message::new(topic, payload, qos, Content::Stored)))
        };
        let due: Vec<_> =
            self.queue.lock().unsent.range(last_tried + 1..).map(|(_, e)| e.clone()).collect();
        self.gateway.events_saved().await;
        let sent: Vec<_> = due.iter().map(send).collect();
        for (id, outcome) in sent {
            last_tried = id;
            match outcome.await {
                Ok(()) => {}
                Err(refusal) if refusal.is_too_large() => {
                    self.losses.count(1, format_args!("an alarm event: {refusal}"));
                }
                Err(_) => continue,
            }
            self.queue.lock().unsent.remove(&id);
            self.position_moved.notify_one();
        }
        last_tried
    }

    fn take_new_events(&self) {
        let mut queue = self.queue.lock();
        for event in self.gateway.alarm_events(queue.collected) {
            queue.collected = event.id;
            queue.unsent.insert(event.id, event);
        }
        let excess = queue.unsent.len().saturating_sub(MAX_UNSENT);
        if excess > 0 {
            queue.drop_least_important(excess);
        }
        drop(queue);
        let why = format_args!("over {MAX_UNSENT} alarm events were waiting for the broker");
        self.losses.count(excess as u64, why);
    }

    /// The id up to which no event is still queued.
    fn position(&self) -> u64 {
        let queue = self.queue.lock();
        queue.unsent.first_key_value().map_or(queue.collected, |(id, _)| id - 1)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_chattering_contact_does_not_push_out_a_standing_alarm() {
        let event = |id: u64| {
            let change = if id == 1 || id.is_multiple_of(2) { "raised" } else { "cleared" };
            let alarm = json!({
                "id": if id == 1 { "d.fire.bit" } else { "d.door.bit" }, "device": "d", "kind": "bit",
                "message": "", "value": 1, "active": change == "raised", "acknowledged": false, "raised": "",
            });
            let event = json!({"id": id, "time": "", "change": change, "alarm": alarm});
            (id, serde_json::from_value(event).unwrap())
        };
        let mut queue = Queue { unsent: (1..=9).map(event).collect(), collected: 9 };
        queue.drop_least_important(5);
        assert_eq!(Vec::from_iter(queue.unsent.keys().copied()), [1, 7, 8, 9]);
        queue.drop_least_important(2);
        assert_eq!(Vec::from_iter(queue.unsent.into_keys()), [8, 9]);
    }
}
