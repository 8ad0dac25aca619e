//! The edge node through outages of its broker. `interop` checks its payloads with another host.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;

use nix::sys::signal::Signal;
use srad_types::payload::{DataType, Message, Metric, Payload, metric::Value};
use tokio::net::{TcpSocket, TcpStream};

use crate::broker::{Broker, Cable, Client};
use crate::process::eventually;
use crate::site::Site;

const TABLE: &str = "[history]\n[sparkplug]\ngroup = 'g'\nnode = 'n'\n";

fn metrics(client: &Client, topic: &str, name: &str) -> Vec<Metric> {
    let payloads = client.payloads(&format!("spBv1.0/g/{topic}"));
    let all = payloads.iter().flat_map(|bytes| Payload::decode(&bytes[..]).unwrap().metrics);
    all.filter(|metric| metric.name() == name).collect()
}

fn starts(client: &Client, historical: bool) -> Vec<i32> {
    let mut all = metrics(client, "DDATA/n/boiler", "starts");
    all.retain(|metric| metric.is_historical() == historical);
    let number = |metric: Metric| match metric.value? {
        Value::IntValue(bits) => Some(bits.cast_signed()),
        other => panic!("{other:?}"),
    };
    all.into_iter().filter_map(number).collect()
}

async fn wait_for_birth(client: &Client) -> Metric {
    eventually(async || metrics(client, "DBIRTH/n/boiler", "starts").pop()).await
}

#[tokio::test]
async fn what_an_outage_and_a_kill_held_back_comes_as_historical() {
    let (broker, cable) = (Broker::start().await, Cable::to(None).await);
    let (host, url) = (broker.client().await, [("A2GW__SPARKPLUG__URL", &*cable.url)]);
    let mut site = Site::start_with(TABLE, &url, |_| {}).await;
    site.set_starts(1..=3).await;
    site.recorded_starts(3).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&url).await;
    site.set_starts([4]).await;
    assert!(cable.attempts.load(Ordering::Relaxed) > 0);

    cable.plug(Some(&broker));
    assert_eq!(wait_for_birth(&host).await.value, Some(Value::IntValue(4)));
    site.set_starts([5]).await;
    eventually(async || starts(&host, true).contains(&4).then_some(())).await;
    assert_eq!(starts(&host, true).last_chunk(), Some(&[1, 2, 3, 3, 4]));
    eventually(async || (starts(&host, false) == [5]).then_some(())).await;
}

/// The bdSeq after this many attempts to connect have failed.
async fn bd_seq_after(attempts: f64, broker: SocketAddr) -> String {
    let url = format!("mqtt://{broker}");
    let site = Site::start_with(TABLE, &[("A2GW__SPARKPLUG__URL", &url)], |_| {}).await;
    eventually(async || {
        let page = site.http.get("/metrics").await.body;
        let mut counts =
            page.lines().filter(|line| line.contains("errors_total{service=\"sparkplug\""));
        counts.next()?.rsplit(' ').next()?.parse::<f64>().ok().filter(|&errors| errors >= attempts)
    })
    .await;
    std::fs::read_to_string(site.folder.path().join("sparkplug.bdseq")).unwrap()
}

fn bound_socket() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    socket
}

#[tokio::test]
async fn a_broker_that_cannot_be_reached_uses_up_no_bdseq() {
    // Bound and not listening, so that every connection is refused.
    let closed = bound_socket();
    assert_eq!(bd_seq_after(3.0, closed.local_addr().unwrap()).await, "0\n");
}

#[tokio::test]
async fn a_tcp_connect_that_times_out_uses_up_no_bdseq() {
    // Linux drops each SYN while a listener's queue is full, and this one holds one connection.
    let listener = bound_socket().listen(0).unwrap();
    let address = listener.local_addr().unwrap();
    let _waiting = TcpStream::connect(address).await.unwrap();
    assert_eq!(bd_seq_after(2.0, address).await, "0\n");
}

#[tokio::test]
async fn it_shares_the_broker_of_mqtt_and_its_read_only() {
    let broker = Broker::start().await;
    let (host, cable) = (broker.client().await, Cable::to(Some(&broker)).await);
    let variables = [cable.variable(), ("A2GW__MQTT__READ_ONLY", "true")];
    let site = Site::start_with(TABLE, &variables, |_| {}).await;
    wait_for_birth(&host).await;
    host.until("a2gw/status", "online").await;

    let mut metric = Metric::new();
    metric
        .set_name("enable".into())
        .set_datatype(DataType::Boolean)
        .set_value(Value::BooleanValue(true));
    let command = Payload { metrics: vec![metric], ..Payload::default() }.encode_to_vec();
    let topic = "spBv1.0/g/DCMD/n/boiler";
    host.client.publish(topic, rumqttc::QoS::AtMostOnce, false, command).await.unwrap();
    let events = async || site.http.get("/api/v1/events").await.json()["events"].get(0).cloned();
    let event = eventually(events).await;
    assert_eq!([&event["service"], &event["outcome"]], ["sparkplug", "forbidden"]);
    assert!(site.writes().is_empty());
}
