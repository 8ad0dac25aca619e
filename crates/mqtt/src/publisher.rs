//! Publishes the live topics over one connection: samples, statuses, alarm lists, discovery and results.

use std::collections::BTreeSet;
use std::sync::Arc;

use a2gw_core::internal::GATEWAY_DEVICE;
use a2gw_core::{Change, Event, Gateway, PendingWrite, Quality, Sample};
use a2gw_core::{Name, Outcome, Status, Tag, WriteResult};
use a2gw_util::sleep_until_or_forever;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, stream::FuturesUnordered};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::backfill::Checkpoint;
use crate::backlog::{Backlog, PORTION_SIZE, Step};
use crate::change_stream::ChangeStream;
use crate::client::{Content, Message, Outbox};
use crate::config::Payload;
use crate::home_assistant::{Announcer, Availability};
use crate::json::to_json;
use crate::signals::SessionSignals;
use crate::time_switch_edits::Unwritten;
use crate::topics::Topics;

/// How many commands may wait for their result to be published. Further ones are dropped without
/// being carried out. Half wait in the publisher, and half in the channel that leads to it.
pub(crate) const MAX_COMMANDS: usize = 256;

/// A command whose result is to be published.
pub(crate) struct PendingCommand {
    /// The device and the tag, as the command has named them.
    pub(crate) device: String,
    pub(crate) tag: String,
    pub(crate) id: Option<Value>,
    pub(crate) write: PendingWrite,
    pub(crate) time_switch: Option<Unwritten>,
}

#[derive(Serialize)]
struct ResultPayload {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Value>,
    #[serde(flatten)]
    result: WriteResult,
}

#[derive(Serialize)]
struct FinishedCommand {
    #[serde(skip)]
    device: String,
    tag: String,
    #[serde(flatten)]
    payload: ResultPayload,
}

impl PendingCommand {
    fn finish(self) -> BoxFuture<'static, FinishedCommand> {
        Box::pin(async {
            let payload = ResultPayload { id: self.id, result: self.write.result().await };
            drop(self.time_switch);
            FinishedCommand { device: self.device, tag: self.tag, payload }
        })
    }
}

pub(crate) struct Publisher<'a> {
    outbox: &'a Outbox,
    topics: Topics<'a>,
    gateway: &'a Gateway,
    announcer: &'a Announcer<'a>,
    availability: Availability<'a>,
    changes: &'a mut ChangeStream,
    signals: &'a SessionSignals,
    commands: mpsc::Receiver<PendingCommand>,
    writes: FuturesUnordered<BoxFuture<'static, FinishedCommand>>,
    alarm_updates: watch::Receiver<u64>,
    /// The id of the last alarm event that the published alarm lists reflect.
    last_alarm_event: u64,
    /// The generation of the configuration whose discovery has been queued.
    generation: Option<u64>,
    backlog: Backlog,
}

impl<'a> Publisher<'a> {
    pub(crate) fn new(
        outbox: &'a Outbox,
        topics: Topics<'a>,
        gateway: &'a Gateway,
        announcer: &'a Announcer<'a>,
        changes: &'a mut ChangeStream,
        signals: &'a SessionSignals,
        commands: mpsc::Receiver<PendingCommand>,
    ) -> Self {
        let writes = FuturesUnordered::new();
        let alarm_updates = gateway.alarm_updates();
        let last_alarm_event = *alarm_updates.borrow();
        Self {
            outbox,
            topics,
            gateway,
            announcer,
            availability: Availability::new(topics, outbox),
            changes,
            signals,
            commands,
            writes,
            alarm_updates,
            last_alarm_event,
            generation: None,
            backlog: Backlog::new(),
        }
    }

    /// Ends after `stop`, once the broker has the last results and `offline`.
    pub(crate) async fn run(
        &mut self,
        checkpoints: mpsc::Receiver<Checkpoint>,
        stop: &CancellationToken,
    ) {
        stop.run_until_cancelled(self.publish_changes(checkpoints)).await;
        // Commands that arrive after the stop are refused. Their results are still published, until
        // the shutdown timeout.
        loop {
            while let Ok(command) = self.commands.try_recv() {
                self.writes.push(command.finish());
            }
            let Some(finished) = self.writes.next().await else { break };
            self.publish_result(&finished);
            self.outbox.wait_for_room().await;
        }
        self.catch_up();
        self.outbox.publish(self.topics.status_message("offline"));
        self.outbox.settle().await;
    }

    /// How many commands are still waiting for their result to be published.
    pub(crate) fn unanswered(&self) -> u64 {
        (self.commands.len() + self.writes.len()) as u64
    }

    async fn publish_changes(&mut self, mut checkpoints: mpsc::Receiver<Checkpoint>) {
        let Self { topics, gateway, announcer, signals, .. } = *self;
        let next_republish = || Some(Instant::now() + topics.config.republish_interval(gateway)?);
        let mut republish_at = next_republish();
        loop {
            self.publish_backlog_in_portions().await;
            self.outbox.wait_for_room().await;
            tokio::select! {
                event = self.changes.next() => self.take_event(event),
                Some(command) = self.commands.recv(), if self.writes.len() < MAX_COMMANDS / 2 => {
                    self.writes.push(command.finish());
                }
                Some(finished) = self.writes.next() => self.publish_result(&finished),
                Ok(()) = self.alarm_updates.changed() => self.publish_changed_alarms(),
                Some(checkpoint) = checkpoints.recv() => {
                    self.catch_up_in_portions().await;
                    let _ = checkpoint.send(self.changes.skips());
                }
                () = signals.home_assistant_online.notified() => {
                    self.queue_announcements();
                    self.publish_everything();
                }
                () = announcer.has_announced.notified() => self.availability.repeat_soon(),
                () = sleep_until_or_forever(self.availability.repeat_at()) => {
                    self.catch_up_in_portions().await;
                    self.availability.repeat();
                }
                () = signals.conflict.reply_due() => self.publish_online(),
                () = sleep_until_or_forever(republish_at) => {
                    announcer.narrow_limits(self.outbox);
                    self.publish_everything();
                    republish_at = next_republish();
                }
            }
        }
    }

    /// Queues every sample and status. `online` comes last, so that a subscriber never sees it
    /// beside the retained values of an earlier run.
    pub(crate) fn publish_everything(&mut self) {
        self.changes.take_with_snapshot().into_iter().for_each(|event| self.take_event(event));
        self.backlog.push_back(Step::Online);
    }

    fn publish_online(&self) {
        self.signals.conflict.expect_echo();
        self.outbox.publish(self.topics.status_message("online"));
    }

    /// Pending changes go first, so that a subscriber sees a write's effect before its result.
    fn publish_result(&mut self, command: &FinishedCommand) {
        self.catch_up();
        let FinishedCommand { device, tag, payload } = command;
        let publish = |topic, json| {
            self.outbox.publish(Message::new(
                topic,
                json,
                self.topics.config.qos(),
                Content::Result,
            ));
        };
        publish(format!("{}/result", self.topics.state(device, tag)), to_json(payload));
        let has_failed = !matches!(payload.result.outcome, Outcome::Confirmed | Outcome::Accepted);
        if has_failed && self.topics.config.home_assistant {
            publish(self.topics.failed_writes(device), to_json(command));
        }
    }

    /// Publishes all that is pending, at once.
    fn catch_up(&mut self) {
        self.take_pending_events();
        self.publish_backlog_up_to(u64::MAX);
    }

    /// Cancel-safe.
    async fn catch_up_in_portions(&mut self) {
        self.take_pending_events();
        self.publish_backlog_in_portions().await;
    }

    fn take_pending_events(&mut self) {
        self.changes.take_ready().into_iter().for_each(|event| self.take_event(event));
    }

    /// Adds an event to the backlog.
    fn take_event(&mut self, event: Event) {
        match event {
            Event::Change(change) => self.backlog.push_back(Step::Change(change)),
            Event::Snapshot(devices) => {
                let generation = self.gateway.generation();
                if self.generation.replace(generation) != Some(generation) {
                    // Earlier changes are about the earlier tags.
                    self.publish_backlog_up_to(u64::MAX);
                    self.availability.follow_devices(&devices);
                    self.queue_announcements();
                    self.backlog.push_back(Step::Announced(generation));
                }
                self.publish_alarms(GATEWAY_DEVICE);
                self.backlog.extend(devices.into_iter().map(Step::Snapshot));
            }
        }
    }

    fn queue_announcements(&mut self) {
        let devices = self.announcer.begin_announcing();
        self.backlog.extend(devices.into_iter().map(Step::Announce));
    }

    /// Cancel-safe.
    async fn publish_backlog_in_portions(&mut self) {
        while !self.backlog.is_empty() {
            self.publish_backlog_up_to(self.outbox.queued_bytes() + PORTION_SIZE);
            if !self.backlog.is_empty() {
                self.outbox.settle().await;
            }
        }
    }

    /// Works off the backlog until the outbox's [count](Outbox::queued_bytes) is `bytes`.
    fn publish_backlog_up_to(&mut self, bytes: u64) {
        while let Some(step) = self.backlog.pop_front_if(|_| self.outbox.queued_bytes() < bytes) {
            match step {
                Step::Announce(name) => {
                    if let Some(device) = self.gateway.find_device(&name) {
                        self.announcer.announce(&device, self.outbox);
                    }
                }
                Step::Announced(generation) => {
                    self.signals.generation.send_replace(Some(generation));
                }
                Step::Snapshot(state) => self.publish_change(&state, true),
                Step::Change(change) => self.publish_change(&change, false),
                Step::Online => {
                    self.publish_online();
                    self.signals.is_published.send_replace(true);
                }
            }
        }
    }

    fn publish_change(&mut self, change: &Change, is_snapshot: bool) {
        let Change { device, status, samples, .. } = change;
        self.announcer.widen_limits(change, self.outbox);
        self.availability.before_samples(change);
        let content = if is_snapshot { Content::Snapshot } else { Content::Changes };
        samples.iter().for_each(|sample| self.publish_sample(sample, content));
        if is_snapshot {
            self.publish_alarms(device);
        }
        if let Some(status) = status {
            let word = if *status == Status::Online { "online" } else { "offline" };
            self.publish_retained(self.topics.device_status(device), word, Content::State);
        }
        self.availability.after_samples(change, is_snapshot);
    }

    fn publish_sample(&self, sample: &Sample, content: fn(Vec<Arc<Tag>>) -> Content) {
        let topic = self.topics.state_of(&sample.tag);
        let content = content(vec![sample.tag.clone()]);
        if self.topics.config.payload == Payload::Json {
            return self.publish_retained(topic, to_json(sample), content);
        }
        let quality_topic = format!("{topic}/quality");
        let quality = <&str>::from(sample.quality);
        let value = match sample.value() {
            Value::Null => return self.publish_retained(quality_topic, quality, content),
            Value::String(text) => text.into_bytes(),
            other => to_json(&other),
        };
        // In this order, a subscriber to both topics never sees a good quality beside an old value.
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
                self.availability.publish(&device);
            }
        }
    }

    fn publish_alarms(&mut self, device: &str) {
        let mut alarms = self.gateway.alarms();
        alarms.retain(|alarm| &*alarm.device == device);
        self.publish_retained(self.topics.alarms(device), to_json(&alarms), Content::State);
        self.availability.note_alarms(device, &alarms);
    }

    fn publish_retained(&self, topic: String, payload: impl Into<Bytes>, content: Content) {
        self.outbox
            .publish(Message::new(topic, payload, self.topics.config.qos(), content).retained());
    }
}

/// When the connection ends, the changes in the backlog count as unsent.
impl Drop for Publisher<'_> {
    fn drop(&mut self) {
        for step in self.backlog.drain(..) {
            if let Step::Change(change) = step {
                self.changes.discard(&Event::Change(change));
            }
        }
    }
}
