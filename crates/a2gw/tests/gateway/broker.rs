//! An MQTT broker in this process, behind a cable that a test can pull or stall.
//! It speaks only 3.1.1, so the gateway has to fall back.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use rumqttc::{AsyncClient, Event, MqttOptions, Packet, Publish, QoS};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::process::eventually;

pub(crate) struct Broker(SocketAddr);

impl Broker {
    pub(crate) async fn start() -> Self {
        // rumqttd takes no socket, and does not tell which port it got.
        let address = TcpListener::bind("127.0.0.1:0").await.unwrap().local_addr().unwrap();
        let config = json!({
            "id": 0,
            "router": {"max_connections": 100, "max_outgoing_packet_count": 200,
                "max_segment_size": 1_000_000, "max_segment_count": 10},
            "v4": {"1": {"name": "v4", "listen": address, "next_connection_delay_ms": 0,
                "connections": {"connection_timeout_ms": 60_000, "max_payload_size": 1_000_000,
                    "max_inflight_count": 100, "dynamic_filters": true}}},
        });
        let mut broker = rumqttd::Broker::new(serde_json::from_value(config).unwrap());
        std::thread::spawn(move || broker.start().unwrap());
        eventually(async || TcpStream::connect(address).await.ok()).await;
        Self(address)
    }

    /// A client that is subscribed to every topic.
    pub(crate) async fn client(&self) -> Client {
        static CLIENTS: AtomicU32 = AtomicU32::new(0);
        let id = format!("test-{}", CLIENTS.fetch_add(1, Ordering::Relaxed));
        let mut options = MqttOptions::new(&id, "127.0.0.1", self.0.port());
        options.set_max_packet_size(1_000_000, 1_000_000);
        let (client, mut events) = AsyncClient::new(options, 100);
        let messages = Arc::<Mutex<Vec<Publish>>>::default();
        let inbox = Arc::clone(&messages);
        tokio::spawn(async move {
            while let Ok(event) = events.poll().await {
                if let Event::Incoming(Packet::Publish(message)) = event {
                    inbox.lock().push(message);
                }
            }
        });
        client.subscribe("#", QoS::AtMostOnce).await.unwrap();
        let client = Client { client, messages };
        client.publish(&id, "subscribed").await;
        client.until(&id, "subscribed").await;
        client
    }
}

pub(crate) struct Client {
    pub(crate) client: AsyncClient,
    messages: Arc<Mutex<Vec<Publish>>>,
}

impl Client {
    pub(crate) async fn publish(&self, topic: &str, payload: &str) {
        self.client.publish(topic, QoS::AtLeastOnce, false, payload).await.unwrap();
    }

    /// The last payload of each topic.
    pub(crate) fn latest(&self) -> HashMap<String, String> {
        let text = |m: &Publish| (m.topic.clone(), String::from_utf8_lossy(&m.payload).into());
        self.messages.lock().iter().map(text).collect()
    }

    pub(crate) fn payloads(&self, topic: &str) -> Vec<Vec<u8>> {
        let messages = self.messages.lock();
        messages.iter().filter(|m| m.topic == topic).map(|m| m.payload.to_vec()).collect()
    }

    /// Every payload of a topic, as JSON.
    pub(crate) fn all(&self, topic: &str) -> Vec<Value> {
        self.payloads(topic).iter().map(|bytes| serde_json::from_slice(bytes).unwrap()).collect()
    }

    /// Waits until a topic's last payload holds `words`, and returns it.
    pub(crate) async fn until(&self, topic: &str, words: &str) -> String {
        eventually(async || self.latest().remove(topic).filter(|last| last.contains(words))).await
    }

    /// Sends a command to a tag of the boiler, and returns its result.
    pub(crate) async fn set(&self, tag: &str, payload: &str) -> Value {
        let results = format!("a2gw/boiler/tags/{tag}/result");
        self.messages.lock().retain(|message| message.topic != results);
        self.publish(&format!("a2gw/boiler/tags/{tag}/set"), payload).await;
        serde_json::from_str(&self.until(&results, "outcome").await).unwrap()
    }
}

/// In which direction a cable holds its bytes back.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stall {
    None,
    Uplink,
    Both,
}

async fn relay(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut stall: watch::Receiver<Stall>,
    may_pass: fn(&Stall) -> bool,
) -> Option<()> {
    let mut bytes = Vec::with_capacity(8192);
    while from.read_buf(&mut bytes).await.ok()? > 0 {
        stall.wait_for(may_pass).await.ok()?;
        to.write_all(&bytes).await.ok()?;
        bytes.clear();
    }
    Some(())
}

/// A TCP proxy that the gateway connects to. It hangs up unless a broker is plugged in.
pub(crate) struct Cable {
    pub(crate) url: String,
    pub(crate) attempts: Arc<AtomicU32>,
    plugged: watch::Sender<Option<SocketAddr>>,
    stalled: watch::Sender<Stall>,
}

impl Cable {
    pub(crate) async fn to(broker: Option<&Broker>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("mqtt://{}", listener.local_addr().unwrap());
        let (plugged, mut socket) = watch::channel(broker.map(|broker| broker.0));
        let (stalled, stall) = watch::channel(Stall::None);
        let attempts = Arc::<AtomicU32>::default();
        let count = Arc::clone(&attempts);
        tokio::spawn(async move {
            while let Ok((mut gateway, _)) = listener.accept().await {
                count.fetch_add(1, Ordering::Relaxed);
                let Some(broker) = *socket.borrow_and_update() else { continue };
                let (mut socket, stall) = (socket.clone(), stall.clone());
                tokio::spawn(async move {
                    let mut broker = TcpStream::connect(broker).await.unwrap();
                    let (near, far) = (gateway.split(), broker.split());
                    tokio::select! {
                        _ = relay(near.0, far.1, stall.clone(), |stall| *stall == Stall::None) => {}
                        _ = relay(far.0, near.1, stall, |stall| *stall != Stall::Both) => {}
                        _ = socket.changed() => {}
                    }
                });
            }
        });
        Self { url, attempts, plugged, stalled }
    }

    pub(crate) fn plug(&self, broker: Option<&Broker>) {
        self.plugged.send_replace(broker.map(|broker| broker.0));
    }

    pub(crate) fn stall(&self, stall: Stall) {
        self.stalled.send_replace(stall);
    }

    /// The environment variable that points `[mqtt]` at this cable.
    pub(crate) fn variable(&self) -> (&str, &str) {
        ("A2GW__MQTT__URL", &self.url)
    }
}
