//! Everything that goes to the broker over one connection.

use std::time::Duration;

use a2gw_core::{Change, Event, Gateway, PendingWrite, Sample, Status, Subscription, WriteResult};
use futures_util::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use rumqttc::{ClientError, QoS};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::alarms::AlarmTopics;
use crate::backfill::Checkpoint;
use crate::config::Payload;
use crate::discovery::Discovery;
use crate::leftovers::Leftovers;
use crate::link::MAX_PACKET;
use crate::outbox::Outbox;
use crate::topics::Topics;

/// How long the broker gets to show what is retained under the gateway's topics.
const SWEEP: Duration = Duration::from_secs(5);

/// A command whose result is to be published.
pub(crate) struct Answer {
    pub(crate) topic: String,
    pub(crate) id: Option<Value>,
    pub(crate) write: PendingWrite,
}

#[derive(Serialize)]
struct Report {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Value>,
    #[serde(flatten)]
    result: WriteResult,
}

impl Answer {
    async fn report(self) -> (String, Report) {
        (self.topic, Report { id: self.id, result: self.write.result().await })
    }
}

/// What the receiving half asks of the publisher, without ever waiting for it.
#[derive(Default)]
pub(crate) struct Requests {
    pub(crate) leftovers: Mutex<Leftovers>,
    pub(crate) remove_leftovers: Notify,
    pub(crate) announce: Notify,
}

pub(crate) struct Publisher<'a> {
    outbox: &'a Outbox,
    topics: Topics<'a>,
    gateway: &'a Gateway,
    alarms: AlarmTopics<'a>,
    subscription: Subscription,
    /// How often it has skipped to the current values.
    skips: u64,
    /// The gateway's configuration that has been announced.
    generation: Option<u64>,
    sweep_ends: Option<Instant>,
}

impl<'a> Publisher<'a> {
    pub(crate) fn new(outbox: &'a Outbox, topics: Topics<'a>, gateway: &'a Gateway) -> Self {
        Self {
            outbox,
            topics,
            gateway,
            alarms: AlarmTopics::new(gateway, outbox, topics),
            subscription: gateway.subscribe(),
            skips: 0,
            generation: None,
            sweep_ends: None,
        }
    }

    pub(crate) async fn run(
        mut self,
        mut commands: mpsc::Receiver<Answer>,
        mut checkpoints: mpsc::Receiver<Checkpoint>,
        max_writes: usize,
        requests: &Requests,
        stop: &CancellationToken,
    ) -> Result<(), ClientError> {
        let config = self.topics.0;
        // At most once: a broker never sends such a command again.
        let tags = self.topics.state("+", "+");
        for filter in [format!("{tags}/set"), self.topics.acknowledgements()] {
            self.outbox.subscribe(filter, QoS::AtMostOnce).await?;
        }
        if config.home_assistant {
            self.outbox.subscribe(self.topics.home_assistant_status(), QoS::AtMostOnce).await?;
        }
        self.publish_everything().await?;

        let mut writes = FuturesUnordered::new();
        let next_republish = || config.republish.map(|every| Instant::now() + every.0);
        let mut republish_at = next_republish();
        loop {
            tokio::select! {
                event = self.subscription.next() => self.tell(&event).await?,
                Some(command) = commands.recv(), if writes.len() < max_writes => writes.push(command.report()),
                Some(report) = writes.next() => self.answer(report).await?,
                Ok(()) = self.alarms.news.changed() => self.alarms.publish_news().await?,
                Some(checkpoint) = checkpoints.recv() => {
                    self.catch_up().await?;
                    let _ = checkpoint.send(self.skips);
                }
                () = requests.announce.notified() => {
                    self.announce().await?;
                    self.publish_everything().await?;
                }
                () = requests.remove_leftovers.notified() => {
                    let leftovers = std::mem::take(&mut *requests.leftovers.lock());
                    self.remove(leftovers).await?;
                }
                () = at(republish_at) => {
                    self.publish_everything().await?;
                    republish_at = next_republish();
                }
                () = at(self.sweep_ends) => self.end_sweep().await?,
                () = stop.cancelled() => break,
            }
        }

        commands.close();
        writes.extend(std::iter::from_fn(|| commands.try_recv().ok()).map(Answer::report));
        while let Some(report) = writes.next().await {
            self.answer(report).await?;
        }
        self.catch_up().await?;
        self.retain(self.topics.status(), "offline").await?;
        self.outbox.client.disconnect().await
    }

    /// `online` comes last, so that it never vouches for what an earlier run left retained.
    async fn publish_everything(&mut self) -> Result<(), ClientError> {
        let waiting = self.subscription.take_ready();
        self.subscription = self.gateway.subscribe();
        let everything = self.subscription.take_ready();
        for event in waiting {
            match event {
                Event::Snapshot(_) => self.skips += 1,
                Event::Change(_) => self.tell(&event).await?,
            }
        }
        for event in &everything {
            self.publish_event(event).await?;
        }
        self.retain(self.topics.status(), "online").await
    }

    /// The state that a write caused goes out before its result.
    async fn answer(&mut self, (topic, report): (String, Report)) -> Result<(), ClientError> {
        self.catch_up().await?;
        self.outbox.publish(topic, false, json(&report)).await
    }

    async fn catch_up(&mut self) -> Result<(), ClientError> {
        for event in self.subscription.take_ready() {
            self.tell(&event).await?;
        }
        Ok(())
    }

    async fn tell(&mut self, event: &Event) -> Result<(), ClientError> {
        self.skips += u64::from(matches!(event, Event::Snapshot(_)));
        self.publish_event(event).await
    }

    async fn publish_event(&mut self, event: &Event) -> Result<(), ClientError> {
        let generation = Some(self.gateway.generation());
        if matches!(event, Event::Snapshot(_))
            && std::mem::replace(&mut self.generation, generation) != generation
        {
            // Subscribing brings what is retained, before the new discovery takes its place.
            for filter in self.topics.leftovers() {
                self.outbox.subscribe(filter, QoS::AtMostOnce).await?;
            }
            self.sweep_ends = Some(Instant::now() + SWEEP);
            self.announce().await?;
        }
        for Change { device, status, samples, .. } in event.changes() {
            for sample in samples {
                self.publish_sample(sample).await?;
            }
            if matches!(event, Event::Snapshot(_)) {
                self.alarms.publish_list(device).await?;
            }
            if let Some(status) = status {
                let word = if *status == Status::Online { "online" } else { "offline" };
                self.retain(self.topics.device_status(device), word).await?;
            }
        }
        Ok(())
    }

    async fn publish_sample(&self, sample: &Sample) -> Result<(), ClientError> {
        let topic = self.topics.state_of(&sample.tag);
        if self.topics.0.payload == Payload::Json {
            return self.retain(topic, json(sample)).await;
        }
        // A subscriber that looks at both never sees a good quality beside an old value.
        let (quality_topic, quality) = (format!("{topic}/quality"), <&str>::from(sample.quality));
        let is_good = sample.quality == a2gw_core::Quality::Good;
        if !is_good {
            self.retain(quality_topic.clone(), quality).await?;
        }
        match sample.value() {
            Value::Null => {}
            Value::String(text) => self.retain(topic, text).await?,
            other => self.retain(topic, json(&other)).await?,
        }
        if is_good {
            self.retain(quality_topic, quality).await?;
        }
        Ok(())
    }

    async fn announce(&self) -> Result<(), ClientError> {
        for device in self.gateway.devices().iter().filter(|_| self.topics.0.home_assistant) {
            let message = json(&Discovery::new(device, self.topics));
            if message.len() > MAX_PACKET / 2 {
                tracing::warn!(device = %device.name(), "MQTT: too many tags for Home Assistant's discovery");
                continue;
            }
            self.retain(self.topics.discovery(device.name()), message).await?;
        }
        Ok(())
    }

    async fn remove(&self, leftovers: Leftovers) -> Result<(), ClientError> {
        for (device, removals) in &leftovers.entities {
            self.retain(self.topics.discovery(device), json(removals)).await?;
        }
        if !leftovers.entities.is_empty() {
            self.announce().await?;
        }
        for topic in leftovers.topics {
            self.retain(topic, "").await?;
        }
        Ok(())
    }

    async fn end_sweep(&mut self) -> Result<(), ClientError> {
        self.sweep_ends = None;
        for filter in self.topics.leftovers() {
            self.outbox.client.unsubscribe(filter).await?;
        }
        Ok(())
    }

    async fn retain(&self, topic: String, payload: impl Into<Vec<u8>>) -> Result<(), ClientError> {
        self.outbox.publish(topic, true, payload.into()).await
    }
}

async fn at(time: Option<Instant>) {
    match time {
        Some(time) => sleep_until(time).await,
        None => std::future::pending().await,
    }
}

pub(crate) fn json(message: &impl Serialize) -> Vec<u8> {
    // Only a map whose keys are not text can fail to serialise, and no message has one.
    serde_json::to_vec(message).unwrap_or_default()
}
