use std::sync::atomic::Ordering;

use alpha2::Value;
use nix::sys::signal::Signal;
use rumqttc::QoS;
use serde_json::json;

use crate::broker::{Broker, Cable, Client};
use crate::process::eventually;
use crate::site::{QUICK_TIMEOUT, Site};

async fn connected(variables: &[(&str, &str)]) -> (Site, Broker, Cable, Client) {
    let broker = Broker::start().await;
    let (cable, client) = (Cable::to(Some(&broker)).await, broker.client().await);
    let site = Site::start(&[variables, &[cable.variable()]].concat()).await;
    client.until("a2gw/status", "online").await;
    (site, broker, cable, client)
}

#[tokio::test]
async fn states_and_statuses_are_retained_and_follow_the_controller() {
    let (site, broker, _cable, first) = connected(&[QUICK_TIMEOUT]).await;
    first.until("a2gw/boiler/status", "online").await;
    let late = broker.client().await;
    late.until("a2gw/status", "online").await;
    late.until("a2gw/boiler/status", "online").await;
    late.until("a2gw/boiler/tags/flow", r#""value":61.5,"raw":223,"quality":"good""#).await;

    site.set("CW7", Value::Word(-32768));
    late.until("a2gw/boiler/tags/starts", r#""value":-32768"#).await;
    site.boiler(|boiler| boiler.powered = false);
    late.until("a2gw/boiler/status", "offline").await;
    late.until("a2gw/boiler/tags/flow", r#""value":61.5,"raw":223,"quality":"offline""#).await;
}

#[tokio::test]
async fn a_snapshot_of_several_portions_arrives_whole_and_before_online() {
    let broker = Broker::start().await;
    let (cable, client) = (Cable::to(Some(&broker)).await, broker.client().await);
    // Their discovery is larger than a portion.
    let tags: String = (0..700).map(|number| format!("t{number} = \"CW7\"\n")).collect();
    let variables = [cable.variable(), ("A2GW__MQTT__HOME_ASSISTANT", "true")];
    let _site = Site::start_with(&tags, &variables, |_| {}).await;
    client.until("a2gw/status", "online").await;
    let latest = client.latest();
    assert!((0..700).all(|number| latest.contains_key(&format!("a2gw/boiler/tags/t{number}"))));
    assert!(latest.iter().any(|(topic, json)| topic.ends_with("/config") && json.len() > 200_000));
    client.until("a2gw/boiler/tags/t699", r#""value":-20"#).await;
}

#[tokio::test]
async fn each_form_of_command_is_written_and_answered() {
    let (site, _broker, _cable, client) = connected(&[]).await;
    for (tag, payload, value) in [
        ("setpoint", "55.1", json!(55.1)),
        ("enable", "ON", json!(true)),
        ("enable", "false", json!(false)),
        ("enable", "1", json!(true)),
    ] {
        assert_eq!(client.set(tag, payload).await, json!({"outcome": "confirmed", "value": value}));
    }
    let result = client.set("count", r#"{"value": -1, "id": "x"}"#).await;
    assert_eq!(result, json!({"id": "x", "outcome": "confirmed", "value": -1}));
    client.until("a2gw/boiler/tags/count", r#""value":-1"#).await;
    assert_eq!(site.writes(), ["CW5=551", "CB1=true", "CB1=false", "CB1=true", "CW6=-1"]);
}

#[tokio::test]
async fn a_bad_command_is_answered_and_sends_nothing() {
    let (site, _broker, _cable, client) = connected(&[]).await;
    for (tag, payload, outcome, words) in [
        ("setpoint", "81", "invalid", "20 to 80"),
        ("setpoint", "ON", "invalid", "a number"),
        ("setpoint", "{\"value\":", "invalid", "not JSON"),
        ("setpoint", &"5".repeat(50_000), "invalid", "4096"),
        ("setpiont", "55", "invalid", "`setpoint`"),
        ("pump", "ON", "forbidden", "writable"),
    ] {
        let result = client.set(tag, payload).await;
        assert!(result["outcome"] == outcome && result["detail"].as_str().unwrap().contains(words));
    }
    assert_eq!(site.writes(), [""; 0]);
}

#[tokio::test]
async fn a_replayed_set_message_writes_nothing() {
    let broker = Broker::start().await;
    let (cable, client) = (Cable::to(Some(&broker)).await, broker.client().await);
    client
        .client
        .publish("a2gw/boiler/tags/enable/set", QoS::AtLeastOnce, true, "ON")
        .await
        .unwrap();
    client.until("a2gw/boiler/tags/enable/set", "ON").await;
    let site = Site::start(&[cable.variable()]).await;
    site.gateway.wait_for("a retained command").await;
    assert_eq!(client.set("count", "1").await["outcome"], "confirmed");
    assert_eq!(site.writes(), ["CW6=1"]);
}

#[tokio::test]
async fn everything_works_with_a_broker_that_starts_last_or_restarts() {
    let cable = Cable::to(None).await;
    let site = Site::start(&[cable.variable()]).await;
    for round in 1..=2 {
        let broker = Broker::start().await;
        let client = broker.client().await;
        cable.plug(Some(&broker));
        client.until("a2gw/status", "online").await;
        client.until("a2gw/boiler/status", "online").await;
        client.until("a2gw/boiler/tags/flow", "61.5").await;
        assert_eq!(client.set("count", &round.to_string()).await["outcome"], "confirmed");
    }
    assert_eq!(site.writes(), ["CW6=1", "CW6=2"]);
}

#[tokio::test]
async fn an_outage_is_not_logged_again_for_each_attempt() {
    let cable = Cable::to(None).await;
    let site = Site::start(&[cable.variable()]).await;
    eventually(async || (cable.attempts.load(Ordering::Relaxed) >= 5).then_some(())).await;
    // A hang-up shows as an end or as a reset, depending on timing.
    assert!((1..=2).contains(&site.gateway.lines_with("MQTT").len()));
}

#[tokio::test]
async fn the_will_says_offline_when_the_gateway_dies() {
    let (site, _broker, _cable, client) = connected(&[]).await;
    site.gateway.signal(Signal::SIGKILL);
    client.until("a2gw/status", "offline").await;
}

#[tokio::test]
async fn a_signal_finishes_the_exchange_answers_the_queue_and_publishes_offline() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let (mut site, _broker, _cable, client) = connected(&[]).await;
        let mut socket = site.http.websocket("").await.unwrap();
        let stop = async {
            site.write_in_flight().await;
            for (id, tag) in [(1, "enable"), (2, "pump")] {
                let write =
                    json!({"type": "write", "id": id, "device": "boiler", "tag": tag, "value": 1});
                socket.send(write).await;
            }
            // The second is refused at once, which shows that the first is in the queue.
            assert_eq!(socket.next_of("result").await["id"], 2);
            site.gateway.signal(signal);
        };
        let ((), in_flight) = tokio::join!(biased; stop, site.http.put("count", 1));
        assert_eq!(in_flight.outcome(), (200, "confirmed".into()));
        assert_eq!(socket.next_of("result").await["outcome"], "offline");
        assert_eq!(site.gateway.exit_status().await, Some(0));
        for topic in ["a2gw/status", "a2gw/boiler/status", "a2gw/boiler/tags/flow"] {
            client.until(topic, "offline").await;
        }
        assert_eq!(site.writes(), ["CW6=1"]);

        site.relaunch(&[]).await;
        assert_eq!(site.http.tag("count").await["value"], 1);
    }
}
