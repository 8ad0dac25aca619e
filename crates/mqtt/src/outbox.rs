//! Sends to the broker, and knows how much of that the broker has acknowledged.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use a2gw_core::ServiceMeter;
use rumqttc::{AsyncClient, ClientError, Packet, QoS};
use tokio::sync::watch;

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

pub(crate) struct Outbox {
    pub(crate) client: AsyncClient,
    qos: QoS,
    /// A subscription that the gateway has anyway. Repeating it changes nothing, and is answered.
    standing: (String, QoS),
    meter: Arc<ServiceMeter>,
    publishes: Count,
    subscribes: Count,
}

impl Outbox {
    pub(crate) fn new(
        client: AsyncClient,
        qos: QoS,
        standing: (String, QoS),
        meter: Arc<ServiceMeter>,
    ) -> Self {
        Self {
            client,
            qos,
            standing,
            meter,
            publishes: Count::default(),
            subscribes: Count::default(),
        }
    }

    pub(crate) async fn publish(
        &self,
        topic: String,
        retain: bool,
        payload: Vec<u8>,
    ) -> Result<(), ClientError> {
        self.send(topic, self.qos, retain, payload).await
    }

    /// Ends when the broker has the message.
    pub(crate) async fn deliver(&self, topic: String, payload: Vec<u8>) -> Result<(), ClientError> {
        let qos = Some(self.qos).filter(|&qos| qos != QoS::AtMostOnce);
        self.send(topic, qos.unwrap_or(QoS::AtLeastOnce), false, payload).await?;
        self.publishes.settled().await;
        Ok(())
    }

    pub(crate) async fn subscribe(&self, filter: String, qos: QoS) -> Result<(), ClientError> {
        self.subscribes.sent.fetch_add(1, Relaxed);
        self.client.subscribe(filter, qos).await
    }

    /// Ends when the broker has all that has been published so far.
    pub(crate) async fn settle(&self) -> Result<(), ClientError> {
        // Nothing answers QoS 0, but the answer to a later packet shows that it has been read.
        if self.qos == QoS::AtMostOnce {
            self.subscribe(self.standing.0.clone(), self.standing.1).await?;
            self.subscribes.settled().await;
        }
        self.publishes.settled().await;
        Ok(())
    }

    pub(crate) fn note(&self, packet: &Packet) {
        let count = match packet {
            Packet::PubAck(_) | Packet::PubComp(_) => &self.publishes,
            Packet::SubAck(_) => &self.subscribes,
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
