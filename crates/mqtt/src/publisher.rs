//! The live topics over one connection: samples, statuses, alarm lists, discovery and results.

use std::collections::BTreeSet;
use std::sync::Arc;

use a2gw_core::internal::GATEWAY_DEVICE;
use a2gw_core::{Change, Event, Gateway, PendingWrite, Quality, Sample};
use a2gw_core::{Name, Status, Tag, WriteResult};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::backfill::Checkpoint;
use crate::change_stream::ChangeStream;
use crate::client::{Content, Message, Outbox};
use crate::config::Payload;
use crate::discovery::Discovery;
use crate::json::to_json;
use crate::signals::SessionSignals;
use crate::timer::sleep_until_or_forever;
use crate::topics::Topics;

/// How many commands may wait for their result to be published. Further ones are dropped without
/// being carried out. Half wait in the publisher, and half in the channel that leads to it.
pub(crate) const MAX_COMMANDS: usize = 256;

/// A command whose result is to be published.
pub(crate) struct PendingCommand {
    pub(crate) topic: String,
    pub(crate) id: Option<Value>,
    pub(crate) write: PendingWrite,
}

#[derive(Serialize)]
struct ResultPayload {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Value>,
    #[serde(flatten)]
    result: WriteResult,
}

impl PendingCommand {
    fn report(self) -> BoxFuture<'static, (String, ResultPayload)> {
        Box::pin(async {
            (self.topic, ResultPayload { id: self.id, result: self.write.result().await })
        })
    }
}

pub(crate) struct Publisher<'a> {
    outbox: &'a Outbox,
    topics: Topics<'a>,
    gateway: &'a Gateway,
    changes: &'a mut ChangeStream,
    signals: &'a SessionSignals,
    commands: mpsc::Receiver<PendingCommand>,
    writes: FuturesUnordered<BoxFuture<'static, (String, ResultPayload)>>,
    alarm_updates: watch::Receiver<u64>,
    /// The last alarm event that the lists reflect.
    last_alarm_event: u64,
}

impl<'a> Publisher<'a> {
    pub(crate) fn new(
        outbox: &'a Outbox,
        topics: Topics<'a>,
        gateway: &'a Gateway,
        changes: &'a mut ChangeStream,
        signals: &'a SessionSignals,
        commands: mpsc::Receiver<PendingCommand>,
    ) -> Self {
        let (alarm_updates, writes) = (gateway.alarm_news(), FuturesUnordered::new());
        let last_alarm_event = *alarm_updates.borrow();
        Self {
            outbox,
            topics,
            gateway,
            changes,
            signals,
            commands,
            writes,
            alarm_updates,
            last_alarm_event,
        }
    }

    /// Ends after `stop`, once the broker has the last results and `offline`.
    pub(crate) async fn run(
        &mut self,
        checkpoints: mpsc::Receiver<Checkpoint>,
        stop: &CancellationToken,
    ) {
        stop.run_until_cancelled(self.publish_changes(checkpoints)).await;
        // Commands that arrive from now on are refused, and answered for as long as there is time.
        loop {
            while let Ok(command) = self.commands.try_recv() {
                self.writes.push(command.report());
            }
            let Some(report) = self.writes.next().await else { break };
            self.publish_result(report);
            self.outbox.wait_for_room().await;
        }
        self.catch_up();
        self.outbox.publish(self.topics.status_message("offline"));
        self.outbox.settle().await;
    }

    /// How many commands have got no result.
    pub(crate) fn unanswered(&self) -> u64 {
        (self.commands.len() + self.writes.len()) as u64
    }

    async fn publish_changes(&mut self, mut checkpoints: mpsc::Receiver<Checkpoint>) {
        let (config, signals) = (self.topics.config, self.signals);
        let next_republish = || config.republish.map(|every| Instant::now() + every.0);
        let mut republish_at = next_republish();
        loop {
            self.outbox.wait_for_room().await;
            tokio::select! {
                event = self.changes.next() => self.publish_event(&event),
                Some(command) = self.commands.recv(), if self.writes.len() < MAX_COMMANDS / 2 => {
                    self.writes.push(command.report());
                }
                Some(report) = self.writes.next() => self.publish_result(report),
                Ok(()) = self.alarm_updates.changed() => self.publish_changed_alarms(),
                Some(checkpoint) = checkpoints.recv() => {
                    self.catch_up();
                    let _ = checkpoint.send(self.changes.skips());
                }
                () = signals.home_assistant_online.notified() => {
                    self.publish_discovery();
                    self.publish_everything();
                }
                () = signals.conflict.reply_due() => self.publish_online(),
                () = sleep_until_or_forever(republish_at) => {
                    self.publish_everything();
                    republish_at = next_republish();
                }
            }
        }
    }

    /// `online` comes last, so that it never vouches for what an earlier run left retained.
    pub(crate) fn publish_everything(&mut self) {
        self.changes.take_with_snapshot().iter().for_each(|event| self.publish_event(event));
        self.publish_online();
    }

    fn publish_online(&self) {
        self.signals.conflict.expect_echo();
        self.outbox.publish(self.topics.status_message("online"));
    }

    /// The state that a write caused goes out before its result.
    fn publish_result(&mut self, (topic, report): (String, ResultPayload)) {
        self.catch_up();
        self.outbox.publish(Message::new(
            topic,
            to_json(&report),
            self.topics.config.qos(),
            Content::Result,
        ));
    }

    fn catch_up(&mut self) {
        self.changes.take_ready().iter().for_each(|event| self.publish_event(event));
    }

    fn publish_event(&self, event: &Event) {
        let is_snapshot = matches!(event, Event::Snapshot(_));
        if is_snapshot {
            let generation = Some(self.gateway.generation());
            if *self.signals.generation.borrow() != generation {
                self.signals.generation.send_replace(generation);
                self.publish_discovery();
            }
            self.publish_alarms(GATEWAY_DEVICE);
        }
        for Change { device, status, samples, .. } in event.changes() {
            let content = if is_snapshot { Content::Snapshot } else { Content::Changes };
            samples.iter().for_each(|sample| self.publish_sample(sample, content));
            if is_snapshot {
                self.publish_alarms(device);
            }
            if let Some(status) = status {
                let word = if *status == Status::Online { "online" } else { "offline" };
                self.publish_retained(self.topics.device_status(device), word, Content::State);
            }
        }
    }

    fn publish_sample(&self, sample: &Sample, content: fn(Vec<Arc<Tag>>) -> Content) {
        let (topic, content) =
            (self.topics.state_of(&sample.tag), content(vec![sample.tag.clone()]));
        if self.topics.config.payload == Payload::Json {
            return self.publish_retained(topic, to_json(sample), content);
        }
        let (quality_topic, quality) = (format!("{topic}/quality"), <&str>::from(sample.quality));
        let value = match sample.value() {
            Value::Null => return self.publish_retained(quality_topic, quality, content),
            Value::String(text) => text.into_bytes(),
            other => to_json(&other),
        };
        // A subscriber that looks at both never sees a good quality beside an old value.
        if sample.quality == Quality::Good {
            self.publish_retained(topic, value, content);
            self.publish_retained(quality_topic, quality, Content::State);
        } else {
            self.publish_retained(quality_topic, quality, content);
            self.publish_retained(topic, value, Content::State);
        }
    }

    fn publish_changed_alarms(&mut self) {
        let events = self.gateway.alarm_events(self.last_alarm_event);
        self.last_alarm_event = events.last().map_or(self.last_alarm_event, |event| event.id);
        let devices: BTreeSet<Name> = events.into_iter().map(|event| event.alarm.device).collect();
        for device in devices {
            if &*device == GATEWAY_DEVICE || self.gateway.find_device(&device).is_some() {
                self.publish_alarms(&device);
            }
        }
    }

    fn publish_alarms(&self, device: &str) {
        let mut alarms = self.gateway.alarms();
        alarms.retain(|alarm| &*alarm.device == device);
        self.publish_retained(self.topics.alarms(device), to_json(&alarms), Content::State);
    }

    fn publish_discovery(&self) {
        for device in self.gateway.devices().iter().filter(|_| self.topics.config.home_assistant) {
            match Discovery::new(device, self.topics).message(device.name(), self.topics) {
                Some(message) => self.outbox.publish(message),
                None => {
                    tracing::warn!(device = %device.name(), "MQTT: too many tags for Home Assistant's discovery");
                }
            }
        }
    }

    fn publish_retained(&self, topic: String, payload: impl Into<Bytes>, content: Content) {
        self.outbox
            .publish(Message::new(topic, payload, self.topics.config.qos(), content).retained());
    }
}
