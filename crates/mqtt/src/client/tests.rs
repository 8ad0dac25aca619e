//! The client against a scripted broker, in virtual time. The bytes are those of the specifications.

use std::sync::Arc;
use std::time::Duration;

use a2gw_core::Gateway;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use super::*;
use crate::MqttConfig;
use crate::loss_counter::LossCounter;

const SECOND: Duration = Duration::from_secs(1);
const PINGREQ: u8 = 0xC0;
const PINGRESP: [u8; 2] = [0xD0, 0];
/// `ON` to the topic `t`, in MQTT 5.
const COMMAND: [u8; 8] = [0x30, 6, 0, 1, b't', 0, b'O', b'N'];

struct Broker {
    socket: DuplexStream,
    outbox: Arc<Outbox>,
    received: mpsc::UnboundedReceiver<Received>,
    client: JoinHandle<ConnectionError>,
}

fn message(topic: &str, qos: QoS) -> Message {
    Message::new(topic.into(), "x", qos, Content::State)
}

impl Broker {
    /// Accepts an MQTT 5 client whose `[mqtt]` table has `keys`. The CONNACK carries `properties`.
    async fn accept(keys: Value, properties: &[u8]) -> Self {
        let length = properties.len() as u8;
        let connack = [&[0x20, length + 3, 0, 0, length], properties].concat();
        Self::answer(Version::V5, keys, &connack).await.unwrap()
    }

    async fn answer(
        version: Version,
        keys: Value,
        connack: &[u8],
    ) -> Result<Self, ConnectionError> {
        let config: MqttConfig = serde_json::from_value(keys).unwrap();
        let (near, mut socket) = duplex(1 << 16);
        socket.write_all(connack).await.unwrap();
        let will = message("will", QoS::AtLeastOnce);
        let mut connection = Connection::open(Box::new(near), version, &config, &will).await?;
        let gateway = Gateway::default();
        let (meter, losses) = (gateway.meter("mqtt"), Arc::new(LossCounter::new(&gateway, "mqtt")));
        let outbox = Arc::new(Outbox::new(connection.limits, config.max_rate, meter, losses));
        let (inbox, received) = mpsc::unbounded_channel();
        let shared = Arc::clone(&outbox);
        let client =
            tokio::spawn(async move { connection.run(&shared, |m| inbox.send(m).unwrap()).await });
        let mut broker = Self { socket, outbox, received, client };
        assert_eq!(broker.read().await.unwrap().0, 0x10);
        Ok(broker)
    }

    /// The first byte and the body of the next packet. The body must be under 128 bytes.
    async fn read(&mut self) -> Option<(u8, Vec<u8>)> {
        let first = self.socket.read_u8().await.ok()?;
        let mut body = vec![0; self.socket.read_u8().await.unwrap().into()];
        self.socket.read_exact(&mut body).await.unwrap();
        Some((first, body))
    }

    /// Reads packets until none has arrived for 10 ms.
    async fn read_all(&mut self) -> Vec<(u8, Vec<u8>)> {
        let mut packets = Vec::new();
        while let Ok(Some(packet)) = timeout(SECOND / 100, self.read()).await {
            packets.push(packet);
        }
        packets
    }

    async fn send(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).await.unwrap();
    }

    /// Answers the PUBLISH to a one-letter topic with a packet of this kind.
    async fn acknowledge(&mut self, kind: u8, publish: &[u8], reason: u8) {
        self.send(&[kind, 3, publish[3], publish[4], reason]).await;
    }

    /// Sends a command, and returns the client's upper bound on its age.
    async fn age_of_command(&mut self) -> Duration {
        self.send(&COMMAND).await;
        self.received.recv().await.unwrap().not_before.elapsed()
    }
}

#[tokio::test(start_paused = true)]
async fn on_an_idle_link_a_fresh_command_has_most_of_its_time_left() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    for _ in 0..1000 {
        assert_eq!(broker.read().await.unwrap().0, PINGREQ);
        sleep(SECOND).await;
        // The worst moment is just before an answer.
        assert!(broker.age_of_command().await < 4 * SECOND);
        broker.send(&PINGRESP).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_that_follows_a_late_answer_is_as_old_as_the_stall() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    broker.read().await;
    sleep(25 * SECOND).await;
    assert_eq!(broker.read_all().await, [], "a second ping could be answered before the command");
    broker.send(&PINGRESP).await;
    // The broker works through its backlog of commands, and would answer a ping in between.
    for _ in 0..100 {
        assert_eq!(broker.read_all().await, []);
        assert!(broker.age_of_command().await >= 25 * SECOND);
    }

    assert_eq!(broker.read().await.unwrap().0, PINGREQ);
    broker.send(&[PINGRESP, PINGRESP].concat()).await;
    assert!(broker.age_of_command().await < SECOND);
    assert!(matches!(broker.client.await.unwrap(), ConnectionError::PingTimeout));
}

#[tokio::test(start_paused = true)]
async fn a_command_that_waited_for_the_brokers_window_is_as_old_as_the_stall() {
    const AT_QOS_1: [u8; 10] = [0x32, 8, 0, 1, b't', 0, 1, 0, b'O', b'N'];
    let mut broker = Broker::accept(json!({}), &[]).await;
    broker.read().await;
    sleep(25 * SECOND).await;
    // The window holds one message, and the link is so slow that a ping follows each PUBACK.
    for _ in 0..5 {
        broker.send(&[&AT_QOS_1[..], &PINGRESP].concat()).await;
        assert!(broker.received.recv().await.unwrap().not_before.elapsed() >= 25 * SECOND);
        assert_eq!(broker.read().await.unwrap().0, 0x40);
        assert_eq!(broker.read().await.unwrap().0, PINGREQ);
    }
    broker.send(&PINGRESP).await;
    assert!(broker.age_of_command().await < SECOND);
}

#[tokio::test(start_paused = true)]
async fn the_brokers_keep_alive_is_kept() {
    let mut broker = Broker::accept(json!({"read_only": true}), &[0x13, 0, 4]).await;
    for _ in 0..10 {
        assert_eq!(timeout(4 * SECOND, broker.read()).await.unwrap().unwrap().0, PINGREQ);
        broker.send(&PINGRESP).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_answers_pings_and_acknowledges_nothing_is_given_up() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    let began = Instant::now();
    broker.outbox.publish(message("t", QoS::AtLeastOnce));
    while let Some((kind, _)) = broker.read().await {
        if kind == PINGREQ {
            broker.send(&PINGRESP).await;
        }
    }
    assert!((10..15).contains(&began.elapsed().as_secs()));
    assert!(broker.client.await.unwrap().to_string().contains("`max_rate`"));
}

#[tokio::test(start_paused = true)]
async fn max_rate_spaces_the_messages() {
    let mut broker = Broker::accept(json!({"max_rate": 10}), &[]).await;
    let began = Instant::now();
    (0..20).for_each(|_| broker.outbox.publish(message("t", QoS::AtMostOnce)));
    for turn in 0..20 {
        assert_eq!(broker.read().await.unwrap().0, 0x30);
        assert_eq!(began.elapsed().as_millis() / 100, turn);
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_at_qos_2_keeps_its_place_in_the_window_until_it_is_complete() {
    let mut broker = Broker::accept(json!({}), &[0x21, 0, 2]).await;
    (0..5).for_each(|_| broker.outbox.publish(message("t", QoS::ExactlyOnce)));
    let sent = broker.read_all().await;
    assert_eq!(sent.len(), 2);
    broker.acknowledge(0x50, &sent[0].1, 0).await;
    assert_eq!(broker.read_all().await, [(0x62, sent[0].1[3..5].to_vec())]);
    broker.acknowledge(0x70, &sent[0].1, 0).await;
    assert_eq!(broker.read_all().await.len(), 1);
    // A refusing PUBREC ends the exchange.
    broker.acknowledge(0x50, &sent[1].1, 0x97).await;
    assert!(matches!(broker.read_all().await[..], [(0x34, _)]));
    assert!(broker.outbox.problem().unwrap().to_string().contains("`max_rate`"));
}

#[tokio::test(start_paused = true)]
async fn each_message_gets_its_own_outcome_whatever_the_order_of_the_answers() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    let [a, b, c] = ["a", "b", "c"].map(|t| broker.outbox.deliver(message(t, QoS::AtLeastOnce)));
    let sent = broker.read_all().await;
    for (index, reason) in [(2, 0x95), (1, 0x10), (0, 0x87)] {
        broker.acknowledge(0x40, &sent[index].1, reason).await;
    }
    assert!(a.await.unwrap_err().to_string().contains("ACL"));
    assert_eq!(b.await, Ok(()), "that nobody has subscribed is no refusal");
    assert!(c.await.unwrap_err().is_too_large());
}

#[tokio::test(start_paused = true)]
async fn a_refused_state_is_sent_again_but_never_after_a_newer_one() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    let state =
        |topic, text| Message::new(topic, text, QoS::AtLeastOnce, Content::State).retained();
    ["a", "b"].into_iter().for_each(|topic| broker.outbox.publish(state(topic.into(), "1")));
    for (_, publish) in broker.read_all().await {
        broker.acknowledge(0x40, &publish, 0x87).await;
    }
    broker.read_all().await;
    broker.outbox.publish(state("a".into(), "2"));
    broker.outbox.retry();
    let sent = broker.read_all().await;
    let topic_and_text: Vec<_> = sent.iter().map(|(_, body)| [body[2], body[6]]).collect();
    assert_eq!(topic_and_text, [*b"a2", *b"b1"]);
    for (_, publish) in sent {
        assert!(broker.outbox.problem().is_some());
        broker.acknowledge(0x40, &publish, 0).await;
    }
    broker.outbox.settle().await;
    assert_eq!(broker.outbox.problem(), None);
}

#[tokio::test(start_paused = true)]
async fn a_refused_subscription_is_a_problem_until_it_is_granted() {
    let mut broker = Broker::accept(json!({}), &[]).await;
    broker.outbox.subscribe("t".into(), QoS::AtMostOnce);
    for (reason, is_refused) in [(0x87, true), (0, false)] {
        let (kind, subscribe) = broker.read().await.unwrap();
        assert_eq!(kind, 0x82);
        broker.send(&[0x90, 4, subscribe[0], subscribe[1], 0, reason]).await;
        broker.outbox.settle().await;
        assert_eq!(broker.outbox.problem().is_some(), is_refused);
        broker.outbox.retry();
    }
}

#[tokio::test(start_paused = true)]
async fn qos_0_is_confirmed_only_by_a_ping_that_was_sent_after_it() {
    let mut broker = Broker::accept(json!({}), &[0x24, 0]).await;
    assert_eq!(broker.read().await.unwrap().0, PINGREQ);
    let delivered = tokio::spawn(broker.outbox.deliver(message("t", QoS::ExactlyOnce)));
    assert_eq!(broker.read().await.unwrap().0, 0x30);
    broker.send(&PINGRESP).await;
    assert_eq!(broker.read_all().await, [(PINGREQ, vec![])]);
    assert!(!delivered.is_finished());
    broker.send(&PINGRESP).await;
    assert_eq!(delivered.await.unwrap(), Ok(()));
}

#[tokio::test(start_paused = true)]
async fn a_state_that_is_too_large_clears_the_one_before_it() {
    let mut broker = Broker::accept(json!({}), &[0x27, 0, 0, 0, 50]).await;
    let large = Message::new("t".into(), vec![b'x'; 45], QoS::AtMostOnce, Content::State);
    broker.outbox.publish(large.clone());
    let delivered = broker.outbox.deliver(large.retained());
    assert_eq!(broker.read_all().await, [(0x31, vec![0, 1, b't', 0]), (PINGREQ, vec![])]);
    broker.send(&PINGRESP).await;
    assert_eq!(delivered.await, Err(Refusal::TooLarge { topic: "t".into(), size: 51, limit: 50 }));
}

#[tokio::test(start_paused = true)]
async fn the_shortest_forms_of_a_refusal_are_understood() {
    for code_of_3_1_1 in 0..=5 {
        let refused = Broker::answer(Version::V5, json!({}), &[0x20, 2, 0, code_of_3_1_1]).await;
        assert!(matches!(refused, Err(ConnectionError::Refused(ReasonCode::UNSUPPORTED_VERSION))));
    }
    let page =
        Broker::answer(Version::V5, json!({}), &b"HTTP/1.1 400 Bad Request\r\n".repeat(9)).await;
    assert!(matches!(page, Err(ConnectionError::Malformed(_))));

    let mut broker = Broker::accept(json!({}), &[]).await;
    broker.send(&[0xE0, 1, 0x8E]).await;
    assert!(broker.client.await.unwrap().to_string().contains("`client_id`"));
}

#[test]
fn no_packet_makes_the_reader_panic_or_stand_still() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..100_000 {
        // Small bytes make lengths and property ids that get past the first check.
        let body: Vec<_> =
            (0..random.u8(..12)).map(|_| random.u8(..40) >> random.u8(..6)).collect();
        let packet = [&[random.u8(..), body.len() as u8], &body[..]].concat();
        for version in [Version::V311, Version::V5] {
            let mut input = packet[..].into();
            let read = version.read(&mut input, Instant::now());
            assert!(input.is_empty() && !matches!(read, Ok(None)), "{packet:?}");
        }
    }
}
