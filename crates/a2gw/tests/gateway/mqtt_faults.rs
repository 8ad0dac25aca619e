//! MQTT and Sparkplug over a link that stalls or is down. `interop` has the brokers that refuse.

use std::time::Duration;

use alpha2::Value;
use nix::sys::signal::Signal;
use rumqttc::QoS;
use srad_types::payload::{DataType, Message, Metric, Payload, metric};
use tokio::time::sleep;

use crate::broker::{Broker, Cable, Client, Stall};
use crate::process::eventually;
use crate::receiver::service_status;
use crate::site::Site;

const LOCKOUT: &str = "lockout = { address = \"I1\", alarm = true }\n";
const SPARKPLUG: &str = "[sparkplug]\ngroup = 'g'\nnode = 'n'\n";
const MAX_AGE: Duration = Duration::from_secs(2);

struct Plant {
    site: Site,
    broker: Broker,
    cable: Cable,
    client: Client,
}

impl Plant {
    /// Starts a gateway and waits for both services to connect. `keys` go into `[mqtt]`, which is
    /// the file's last table.
    async fn start(keys: &str) -> Self {
        let broker = Broker::start().await;
        let (cable, client) = (Cable::to(Some(&broker)).await, broker.client().await);
        let tables = format!("{LOCKOUT}{SPARKPLUG}[mqtt]\nurl = '{}'\n{keys}\n", cable.url);
        let site = Site::start_with(&tables, &[], |_| {}).await;
        site.gateway.wait_for("MQTT: connected").await;
        site.gateway.wait_for("Sparkplug: connected").await;
        Self { site, broker, cable, client }
    }

    async fn command_on_both(&self) {
        self.client.publish("a2gw/boiler/tags/enable/set", "ON").await;
        let mut boost = Metric::new();
        boost.set_name("boost".into()).set_datatype(DataType::Boolean);
        boost.set_value(metric::Value::BooleanValue(true));
        let command = Payload { metrics: vec![boost], ..Payload::default() }.encode_to_vec();
        let topic = "spBv1.0/g/DCMD/n/boiler";
        self.client.client.publish(topic, QoS::AtMostOnce, false, command).await.unwrap();
        eventually(async || self.client.payloads(topic).pop()).await;
    }

    /// The outcome and the detail of a service's first write, from the event log.
    async fn first_write(&self, service: &str) -> String {
        eventually(async || {
            let events = self.site.http.get("/api/v1/events").await.json();
            let write = events["events"].as_array()?.iter().find(|e| e["service"] == service)?;
            Some(format!("{} {}", write["outcome"], write["detail"]))
        })
        .await
    }

    async fn lost(&self, component: &str) -> u64 {
        service_status(&self.site, component).await["lost"].as_u64().unwrap()
    }

    async fn unplug(&self) {
        self.cable.plug(None);
        eventually(async || {
            let status = self.site.http.get("/api/v1/status").await.json();
            let is_down = |name| status["components"][name]["working"] == false;
            (is_down("mqtt") && is_down("sparkplug")).then_some(())
        })
        .await;
    }

    async fn alarms(&self) -> serde_json::Value {
        self.site.http.get("/api/v1/alarms").await.json()["alarms"].take()
    }
}

#[tokio::test]
async fn commands_that_a_stalled_link_has_held_are_refused_and_fresh_ones_taken() {
    let plant = Plant::start("max_command_age = '2s'").await;
    let Plant { site, cable, client, .. } = &plant;
    site.set("I1", Value::Bit(true));
    client.until("a2gw/boiler/alarms", "lockout").await;

    cable.stall(Stall::Both);
    client.publish("a2gw/boiler/alarms/acknowledge", "boiler.lockout.bit").await;
    plant.command_on_both().await;
    sleep(MAX_AGE).await;
    cable.stall(Stall::None);
    let result = client.until("a2gw/boiler/tags/enable/result", "throttled").await;
    assert!(result.contains("`max_command_age`"), "{result}");
    assert!(plant.first_write("sparkplug").await.contains("`max_command_age`"));
    assert!(
        site.gateway.wait_for("acknowledgement is ignored").await.contains("`max_command_age`")
    );
    assert_eq!(plant.alarms().await[0]["acknowledged"], false);
    assert_eq!(site.writes(), [""; 0]);

    eventually(async || (client.set("count", "1").await["outcome"] == "confirmed").then_some(()))
        .await;
    assert_eq!(site.writes(), ["CW6=1"]);
}

#[tokio::test]
async fn commands_that_arrive_while_the_gateway_is_frozen_are_refused() {
    let plant = Plant::start("max_command_age = '2s'").await;
    plant.site.gateway.signal(Signal::SIGSTOP);
    plant.command_on_both().await;
    sleep(MAX_AGE).await;
    plant.site.gateway.signal(Signal::SIGCONT);
    for service in ["mqtt", "sparkplug"] {
        assert!(plant.first_write(service).await.contains("throttled"));
    }
    assert_eq!(plant.site.writes(), [""; 0]);
}

#[tokio::test]
async fn no_command_lands_after_a_reload_has_ended_the_right_though_the_uplink_is_stalled() {
    for is_removed in [true, false] {
        let plant = Plant::start("max_command_age = '1h'").await;
        let Plant { site, cable, .. } = &plant;
        cable.stall(Stall::Uplink);
        site.set_starts(1..=3).await;
        site.reload(|old| match is_removed {
            true => old.split(SPARKPLUG).next().unwrap().to_owned(),
            false => format!("{old}read_only = true\n"),
        })
        .await;
        plant.command_on_both().await;
        // The line is served in order, so this comes after any command that was taken.
        site.set_starts([4]).await;
        assert_eq!(site.http.put("count", 1).await.status, 200);
        assert_eq!(site.writes(), ["CW6=1"]);
        let page = site.http.get("/metrics").await.body;
        let is_connected = |line: &&str| line.contains("connections{") && !line.ends_with(" 0");
        let connected: Vec<_> = page.lines().filter(is_connected).collect();
        assert!(!connected.iter().any(|l| l.contains("mqtt") || l.contains("sparkplug")));
    }
}

#[tokio::test]
async fn without_history_each_change_that_an_outage_replaces_is_counted() {
    let (broker, cable) = (Broker::start().await, Cable::to(None).await);
    let site = Site::start_with(SPARKPLUG, &[cable.variable()], |_| {}).await;
    let plant = Plant { site, client: broker.client().await, broker, cable };
    let lost = async || [plant.lost("mqtt").await, plant.lost("sparkplug").await];
    plant.unplug().await;
    plant.site.set_starts(0..=4).await;
    plant.cable.plug(Some(&plant.broker));
    plant.site.gateway.wait_for("MQTT: connected").await;
    plant.site.gateway.wait_for("Sparkplug: connected").await;
    plant.client.until("a2gw/boiler/tags/starts", r#""value":4"#).await;
    // 0 to 3 are lost, and so is the first reading, unless it came before the service's start.
    let first = lost().await;
    assert!(first.iter().all(|count| (4..=5).contains(count)), "{first:?}");

    plant.unplug().await;
    plant.site.set_starts(5..=7).await;
    plant.cable.plug(Some(&plant.broker));
    plant.client.until("a2gw/boiler/tags/starts", r#""value":7"#).await;
    eventually(async || (lost().await == first.map(|count| count + 2)).then_some(())).await;
}

#[tokio::test]
async fn a_change_that_is_owed_when_a_reload_restarts_the_service_is_counted() {
    let plant = Plant::start("").await;
    plant.unplug().await;
    // The first readings may be pending too, so restart the service before counting.
    plant.site.set_starts([1]).await;
    plant.site.reload(|text| text + "republish = '1h'\n").await;
    let before = plant.lost("mqtt").await;
    plant.site.set_starts([2]).await;
    plant.site.reload(|text| text.replace("'1h'", "'2h'")).await;
    assert_eq!(plant.lost("mqtt").await, before + 1);
}

#[tokio::test]
async fn alarm_events_wait_for_the_broker_through_an_outage_and_a_restart() {
    let mut plant = Plant::start("").await;
    plant.unplug().await;
    for is_active in [true, false] {
        plant.site.set("I1", Value::Bit(is_active));
        eventually(async || (plant.alarms().await[0]["active"] == is_active).then_some(())).await;
    }
    plant.site.gateway.signal(Signal::SIGTERM);
    plant.site.relaunch(&[]).await;
    plant.cable.plug(Some(&plant.broker));
    plant.client.until("a2gw/boiler/alarms/events", r#""change":"cleared""#).await;
    let events = plant.client.all("a2gw/boiler/alarms/events");
    assert_eq!(events.iter().map(|e| &e["change"]).collect::<Vec<_>>(), ["raised", "cleared"]);
}

#[tokio::test]
async fn both_services_run_when_their_files_cannot_be_written() {
    let mut plant = Plant::start("").await;
    plant.site.gateway.signal(Signal::SIGTERM);
    plant.site.gateway.exit_status().await;
    let files = ["mqtt.json", "mqtt.alarms", "sparkplug.bdseq"];
    for name in files {
        // Not even root can replace a folder with a file.
        let path = plant.site.folder.path().join(name);
        let _ = std::fs::remove_file(&path);
        std::fs::create_dir(path).unwrap();
    }
    plant.site.relaunch(&[]).await;
    for name in files {
        plant.site.gateway.wait_for(&format!("{name}: ")).await;
    }
    plant.site.gateway.wait_for("MQTT: connected").await;
    plant.site.gateway.wait_for("Sparkplug: connected").await;
    plant.command_on_both().await;
    for service in ["mqtt", "sparkplug"] {
        assert!(plant.first_write(service).await.contains("confirmed"));
    }
}
