//! The event log and the pulses, when `data_dir` misbehaves or the process is killed.

use alpha2_sim::Fault;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::clients::tag_path;
use crate::process::{a2gw, eventually, finish};
use crate::receiver::service_status;
use crate::site::Site;
use crate::tokens::token;

#[tokio::test]
async fn a_write_whose_reply_is_lost_before_a_kill_is_unknown_at_the_next_start() {
    let mut site = Site::start(&[("A2GW__PORTS__CELLAR__TIMEOUT", "60s")]).await;
    site.fail_next_write(Fault::Lost);
    let _put = site.http.begin("PUT", &tag_path("setpoint"), r#"{"value": 60}"#).await;
    eventually(async || site.writes().pop()).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&[]).await;

    let events = site.http.get("/api/v1/events").await.json()["events"].take();
    let [write] = &events.as_array().unwrap()[..] else { panic!("{events}") };
    assert_eq!(json!([write["id"], write["outcome"]]), json!([1, "unknown"]));
    assert_eq!(write["values"], json!([{"tag": "setpoint", "old": 55.0, "new": 60}]));
    assert_eq!(site.writes(), ["CW5=600"]);
}

#[tokio::test]
async fn an_empty_data_dir_is_the_current_folder() {
    let folder = tempfile::tempdir().unwrap();
    let text = "data_dir = ''\n[history]\n[ports.a]\npath = 'tty'\n[devices.b]\nport = 'a'";
    std::fs::write(folder.path().join("a2gw.toml"), text).unwrap();
    let (_, output, errors) =
        finish(a2gw(&["check", "--config", "a2gw.toml"]).current_dir(&folder)).await;
    assert!(output.contains("History    .: "), "{output}{errors}");
}

#[tokio::test]
async fn an_unwritable_folder_refuses_only_pulses_and_heals() {
    // No one can make a folder beneath a file, not even root.
    let place = tempfile::tempdir().unwrap();
    let (obstacle, data_dir) = (place.path().join("disk"), place.path().join("disk/data"));
    std::fs::write(&obstacle, "").unwrap();
    let key = "ok = { address = \"K1\", pulse = \"100ms\", writable = true }\n";
    let variables = [("A2GW__DATA_DIR", data_dir.to_str().unwrap())];
    let site = Site::start_with(key, &variables, |_| {}).await;
    let until_active = async |ids: Value| {
        eventually(async || {
            let alarms = site.http.get("/api/v1/alarms").await.json()["alarms"].take();
            let active = alarms.as_array()?.iter().filter(|alarm| alarm["active"] == true);
            (active.map(|alarm| alarm["id"].clone()).collect::<Value>() == ids).then_some(())
        })
        .await;
    };

    until_active(json!(["gateway.events.failing", "gateway.pulses.failing"])).await;
    let pulses = service_status(&site, "pulses").await;
    assert!(pulses["working"] == false && pulses["detail"].as_str().unwrap().contains("data_dir"));
    let metrics = site.http.get("/metrics").await.body;
    assert!(metrics.contains("a2gw_component_working{component=\"events\"} 0\n"));
    assert_eq!(site.http.put("ok", true).await.status, 429);
    assert_eq!(site.http.put("count", 1).await.status, 200);
    assert!(site.gateway.wait_for("sending without a record").await.contains("count: 0 -> 1"));

    let (_, lines) = token("hmi", "write").await;
    site.reload(|text| text + &lines).await;
    assert_eq!(site.http.put("count", 2).await.status, 401);
    site.reload(|text| text.replace(&lines, "")).await;

    std::fs::remove_file(obstacle).unwrap();
    until_active(json!([])).await;
    assert_eq!(site.http.put("ok", true).await.status, 200);
    let saved = std::fs::read_to_string(data_dir.join("events.jsonl")).unwrap();
    assert!(saved.contains(r#"{"tag":"count","old":0,"new":1}"#));
}
