//! Sends to the broker, and knows how much of that the broker has acknowledged.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use a2gw_core::ServiceMeter;
use rumqttc::{AsyncClient, ClientError, Packet, QoS};
use tokio::sync::watch;

use crate::topics::Topics;

/// A broker acknowledges each kind of packet in order, so counting them is enough.
#[derive(Default)]
struct Count {
    sent: AtomicU64,
    acknowledged: watch::Sender<u64>,
}

impl Count {
    async fn settled(&self) {
        let sent = self.sent.load(Relaxed);
        let _ = self.acknowledged.subscribe().wait_for(|&count| count >= sent).await;
    }
}

pub(crate) struct Outbox<'a> {
    pub(crate) client: AsyncClient,
    pub(crate) topics: Topics<'a>,
    meter: Arc<ServiceMeter>,
    publishes: Count,
    unsubscribes: Count,
}

impl<'a> Outbox<'a> {
    pub(crate) fn new(client: AsyncClient, topics: Topics<'a>, meter: Arc<ServiceMeter>) -> Self {
        Self { client, topics, meter, publishes: Count::default(), unsubscribes: Count::default() }
    }

    pub(crate) async fn publish(
        &self,
        topic: String,
        retain: bool,
        payload: Vec<u8>,
    ) -> Result<(), ClientError> {
        self.send(topic, self.topics.0.qos(), retain, payload).await
    }

    /// Ends when the broker has the message.
    pub(crate) async fn deliver(&self, topic: String, payload: Vec<u8>) -> Result<(), ClientError> {
        let qos = Some(self.topics.0.qos()).filter(|&qos| qos != QoS::AtMostOnce);
        self.send(topic, qos.unwrap_or(QoS::AtLeastOnce), false, payload).await?;
        self.publishes.settled().await;
        Ok(())
    }

    pub(crate) async fn unsubscribe(&self, filter: String) -> Result<(), ClientError> {
        self.unsubscribes.sent.fetch_add(1, Relaxed);
        self.client.unsubscribe(filter).await
    }

    /// Ends when the broker has all that has been published so far.
    pub(crate) async fn settle(&self) -> Result<(), ClientError> {
        // Nothing answers QoS 0, but the answer to a later packet shows that it has been read.
        if self.topics.0.qos() == QoS::AtMostOnce {
            self.unsubscribe(self.topics.backfill("+")).await?;
            self.unsubscribes.settled().await;
        }
        self.publishes.settled().await;
        Ok(())
    }

    pub(crate) fn note(&self, packet: &Packet) {
        let count = match packet {
            Packet::PubAck(_) | Packet::PubComp(_) => &self.publishes,
            Packet::UnsubAck(_) => &self.unsubscribes,
            _ => return,
        };
        count.acknowledged.send_modify(|count| *count += 1);
    }

    async fn send(
        &self,
        topic: String,
        qos: QoS,
        retain: bool,
        payload: Vec<u8>,
    ) -> Result<(), ClientError> {
        self.meter.count_message();
        self.publishes.sent.fetch_add((qos != QoS::AtMostOnce).into(), Relaxed);
        self.client.publish(topic, qos, retain, payload).await
    }
}
