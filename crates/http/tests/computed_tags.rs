//! A float that has no address, on each route that treats numbers specially.
#![cfg(test)]

use std::{net::SocketAddr, ops::Range, sync::Arc, time::Duration};

use a2gw_core::fixtures::add_idle_device;
use a2gw_core::internal::ComputedTag;
use a2gw_core::{
    DeviceSpec, Float, Gateway, History, HistoryAnswer, HistoryReport, Kind, Page, Quality, Raw,
    Recorded, Selection, Summary, TagOptions,
};
use a2gw_http::HttpConfig;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

#[tokio::test]
async fn a_computed_float_is_served_as_a_number() {
    let server = serve(gateway_with_efficiency(0.875)).await;

    let boiler = get_json(server, "/api/v1/devices/boiler").await;
    let definition = json!({"address": "", "type": "float", "readable": true, "writable": false,
        "min": 0.0, "max": 1.5});
    assert_eq!(boiler["definitions"]["efficiency"], definition);
    let sample = &boiler["tags"]["efficiency"];
    assert_eq!(
        json!([sample["value"], sample["raw"], sample["quality"]]),
        json!([0.875, null, "good"])
    );

    let metrics = get(server, "/metrics").await;
    assert!(metrics.contains("a2gw_tag_value{device=\"boiler\",tag=\"efficiency\"} 0.875\n"));

    let steps = get_json(server, "/api/v1/devices/boiler/tags/efficiency/history?step=1h").await;
    assert_eq!(steps["samples"][0]["mean"], 0.5);
}

fn gateway_with_efficiency(value: f64) -> Gateway {
    let mut options = TagOptions::default();
    options.min = Some(0.0);
    options.max = Some(1.5);
    let mut boiler = DeviceSpec::new("boiler".parse().unwrap(), 0);
    boiler.computed_tags.push(ComputedTag {
        name: "efficiency".parse().unwrap(),
        kind: Kind::Float,
        definition: "heat / gas".into(),
        options,
    });

    let gateway = Gateway::default();
    gateway.set_history(Some(Arc::new(OneSummary)));
    let boiler = add_idle_device(&gateway, boiler);
    let reading = (Raw::Float(Float::new(value).unwrap()), Quality::Good, gateway.now());
    boiler.set_computed(boiler.tag("efficiency").unwrap(), Ok(reading));
    gateway
}

async fn serve(gateway: Gateway) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = listener.local_addr().unwrap();
    let (_, configs) = watch::channel(Arc::new(HttpConfig::default()));
    tokio::spawn(a2gw_http::serve(configs, listener, gateway, CancellationToken::new()));
    server
}

/// The body of the response, whose status must be 200.
async fn get(server: SocketAddr, path: &str) -> String {
    let mut stream = TcpStream::connect(server).await.unwrap();
    let request = format!("GET {path} HTTP/1.1\r\nHost: {server}\r\nConnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.1 200"), "{response}");
    response.split_once("\r\n\r\n").unwrap().1.to_owned()
}

async fn get_json(server: SocketAddr, path: &str) -> Value {
    serde_json::from_str(&get(server, path).await).unwrap()
}

/// A history store that has the same summary for every tag, and nothing else.
struct OneSummary;

impl History for OneSummary {
    fn summaries(&self, selection: Selection, _: Duration) -> HistoryAnswer<Vec<Summary>> {
        let [min, mean, max] = [0.25, 0.5, 0.75].map(Some);
        let summary = Summary { time: selection.from, min, mean, max, coverage: 1.0 };
        Box::pin(async { Ok(vec![summary]) })
    }

    fn report(&self) -> HistoryReport {
        HistoryReport::default()
    }

    fn samples(&self, _: Selection, _: u64, _: usize) -> HistoryAnswer<Page> {
        refused()
    }

    fn samples_backwards(&self, _: Selection, _: u64, _: usize) -> HistoryAnswer<Page> {
        refused()
    }

    fn head(&self) -> HistoryAnswer<u64> {
        refused()
    }

    fn position(&self, _: &'static str, _: u64) -> HistoryAnswer<u64> {
        refused()
    }

    fn backlog(&self, _: Range<u64>, _: usize) -> HistoryAnswer<(Vec<Recorded>, u64)> {
        refused()
    }

    fn acknowledge(&self, _: &'static str, _: u64) -> HistoryAnswer<()> {
        refused()
    }
}

fn refused<T>() -> HistoryAnswer<T> {
    Box::pin(async { Err("this store has only summaries".into()) })
}
