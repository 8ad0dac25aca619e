//! Everything that goes to the broker over one connection.

use a2gw_core::{Change, Event, Gateway, PendingWrite, Status, Subscription, WriteResult};
use futures_util::{StreamExt, stream::FuturesUnordered};
use rumqttc::{AsyncClient, ClientError, QoS};
use serde::Serialize;
use serde_json::Value;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::topics::Topics;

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

pub(crate) struct Publisher<'a> {
    client: AsyncClient,
    topics: Topics<'a>,
    subscription: Subscription,
}

impl<'a> Publisher<'a> {
    pub(crate) fn new(client: AsyncClient, topics: Topics<'a>, gateway: &Gateway) -> Self {
        Self { client, topics, subscription: gateway.subscribe() }
    }

    pub(crate) async fn run(
        mut self,
        mut commands: mpsc::Receiver<Answer>,
        max_writes: usize,
        stop: &CancellationToken,
    ) -> Result<(), ClientError> {
        // At most once: a broker never sends such a command again.
        self.client.subscribe(self.topics.commands(), QoS::AtMostOnce).await?;
        // `online` comes last, so that it never vouches for what an earlier run left retained.
        self.catch_up().await?;
        self.retain(self.topics.status(), "online").await?;

        let mut writes = FuturesUnordered::new();
        loop {
            tokio::select! {
                event = self.subscription.next() => self.tell(&event).await?,
                Some(command) = commands.recv(), if writes.len() < max_writes => {
                    writes.push(command.report());
                }
                Some(report) = writes.next() => self.answer(report).await?,
                () = stop.cancelled() => break,
            }
        }

        writes.extend(std::iter::from_fn(|| commands.try_recv().ok()).map(Answer::report));
        while let Some(report) = writes.next().await {
            self.answer(report).await?;
        }
        self.catch_up().await?;
        self.retain(self.topics.status(), "offline").await?;
        self.client.disconnect().await
    }

    /// The state that a write caused goes out before its result.
    async fn answer(&mut self, (topic, report): (String, Report)) -> Result<(), ClientError> {
        self.catch_up().await?;
        self.client.publish(topic, QoS::AtLeastOnce, false, json(&report)).await
    }

    async fn catch_up(&mut self) -> Result<(), ClientError> {
        for event in self.subscription.take_ready() {
            self.tell(&event).await?;
        }
        Ok(())
    }

    async fn tell(&self, event: &Event) -> Result<(), ClientError> {
        for Change { device, status, samples, .. } in event.changes() {
            for sample in samples {
                self.retain(self.topics.state(&sample.tag), json(sample)).await?;
            }
            if let Some(status) = status {
                let word = if *status == Status::Online { "online" } else { "offline" };
                self.retain(self.topics.device_status(device), word).await?;
            }
        }
        Ok(())
    }

    async fn retain(&self, topic: String, payload: impl Into<Vec<u8>>) -> Result<(), ClientError> {
        self.client.publish(topic, QoS::AtLeastOnce, true, payload).await
    }
}

fn json(message: &impl Serialize) -> Vec<u8> {
    // Only a map whose keys are not text can fail to serialise, and no message has one.
    serde_json::to_vec(message).unwrap_or_default()
}
