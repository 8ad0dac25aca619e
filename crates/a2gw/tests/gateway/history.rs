//! The history route, and what happens to the file.

use std::{fs, time::Duration};

use jiff::Timestamp;
use nix::sys::{signal::Signal, stat::Mode};
use nix::unistd::mkfifo;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::process::eventually;
use crate::site::{Site, address};

const HISTORY: (&str, &str) = ("A2GW__HISTORY__MAX_AGE", "1d");
const TAGS: &str = "/api/v1/devices/boiler/tags";

async fn problem(site: &Site) -> Value {
    eventually(async || {
        site.http.get("/api/v1/status").await.json()["history"].get("detail").cloned()
    })
    .await
}

#[tokio::test]
async fn changes_outlive_a_kill_and_a_stop_and_each_leaves_a_gap() {
    let mut site = Site::start(&[HISTORY]).await;
    site.set_starts([1, -32768]).await;
    site.recorded_starts(-32768).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&[HISTORY]).await;
    site.set_starts([3]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.relaunch(&[HISTORY]).await;
    site.set_starts([4]).await;
    assert_eq!(
        json!(site.recorded_starts(4).await),
        json!([-20, 1, -32768, "gap", -32768, 3, "offline", "gap", 3, 4])
    );
}

#[tokio::test]
async fn the_route_gives_pages_steps_and_csv() {
    let display = |boiler: &mut alpha2_sim::Controller| boiler.memory.display = "=1+1,\"x".into();
    let site = Site::start_with("screen = \"display\"", &[HISTORY], display).await;
    site.set_starts([1, 2, 3]).await;
    site.recorded_starts(3).await;
    let get = async |path: &str| site.http.get(&format!("{TAGS}/{path}")).await;

    let first = get("starts/history?from=-1h&limit=3").await.json();
    let second = get(&format!("starts/{}", first["next"].as_str().unwrap())).await.json();
    let live = site.http.tag("starts").await;
    assert_eq!((&second["samples"][0]["raw"], &second["next"]), (&live["raw"], &Value::Null));
    let since = second["samples"][0]["time"].as_str().unwrap().replace('Z', "+00:00");
    assert_eq!(get(&format!("starts/history?from={since}")).await.json()["before"]["value"], 2);

    let steps = get("flow/history?from=-1h&step=10m").await.json();
    let steps = steps["samples"].as_array().unwrap();
    assert_eq!((steps.len(), &steps[0]["mean"]), (7, &Value::Null));
    assert!(steps.iter().any(|step| step["mean"] == 61.5 && step["max"] == 61.5));

    let csv = get("screen/history?format=csv").await;
    assert!(
        csv.head.contains("boiler.screen.csv") && csv.body.contains("Z,\"'=1+1,\"\"x "),
        "{}",
        csv.body
    );
    assert!(get("starts/history?format=csv").await.body.contains("Z,-20,-20,good\r\n"));

    for (query, words) in [
        ("flow/history?from=yesterday", "with its zone"),
        ("flow/history?from=-1h&to=-2h", "swap"),
        ("flow/history?step=1s", "8640ms or more"),
        ("flow/history?limit=0", "1 to 10000"),
        ("flow/history?form=-1h", "unknown field"),
        ("screen/history?step=1h", "no number"),
    ] {
        let response = get(query).await;
        assert!(response.status == 400 && response.body.contains(words), "{}", response.body);
    }
}

#[tokio::test]
async fn a_newer_file_is_refused_untouched_and_a_damaged_one_is_set_aside() {
    let mut site = Site::start(&[]).await;
    let off = site.http.get(&format!("{TAGS}/flow/history")).await;
    assert!(off.status == 404 && off.body.contains("[history]"));
    site.gateway.signal(Signal::SIGTERM);
    site.relaunch(&[HISTORY]).await;
    site.gateway.wait_for("history: recording").await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;

    let path = site.folder.path().join("history.db");
    let mut bytes = fs::read(&path).unwrap();
    // SQLite keeps the user version in bytes 60 to 63.
    assert_eq!(std::mem::replace(&mut bytes[63], 3), 2);
    fs::write(&path, &bytes).unwrap();
    site.relaunch(&[HISTORY]).await;
    assert!(problem(&site).await.as_str().unwrap().contains("from a newer a2gw"));
    assert_eq!(site.http.get(&format!("{TAGS}/flow/history")).await.status, 503);
    site.set_starts([1]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;
    assert!(fs::read(&path).unwrap() == bytes && !path.with_extension("db-wal").exists());

    bytes[63] = 2;
    bytes[4096..].fill(0xA5);
    fs::write(&path, &bytes).unwrap();
    site.relaunch(&[HISTORY]).await;
    site.set_starts([2]).await;
    site.recorded_starts(2).await;
    assert!(problem(&site).await.as_str().unwrap().contains("history.damaged.db"));
    assert!(fs::read(path.with_extension("damaged.db")).unwrap() == bytes);
}

#[tokio::test]
async fn a_pause_leaves_a_gap_that_is_as_long_as_the_pause() {
    let site = Site::start(&[HISTORY]).await;
    site.set_starts([1]).await;
    site.gateway.signal(Signal::SIGSTOP);
    sleep(Duration::from_secs(1)).await;
    let middle = Timestamp::now();
    sleep(Duration::from_secs(3)).await;
    site.gateway.signal(Signal::SIGCONT);
    site.set_starts([2]).await;
    let values = site.recorded_starts(2).await;
    assert!(values.windows(2).any(|pair| json!(pair) == json!([1, "gap"])), "{values:?}");

    let during = format!("from={middle}&to={}", middle + Duration::from_secs(2));
    let page = site.http.get(&format!("{TAGS}/flow/history?{during}")).await.json();
    assert_eq!((&page["before"], &page["samples"]), (&Value::Null, &json!([])));
    // A tag that has not changed is known again.
    eventually(async || {
        let page = site.http.get(&format!("{TAGS}/flow/history?from={middle}")).await.json();
        (page["samples"].as_array()?.last()?["quality"] == "good").then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_reload_that_renames_and_rescales_a_tag_keeps_its_history_and_marks_the_change() {
    let site = Site::start_with(
        "old = { address = 'CW9', scale = 0.1, unit = 'bar' }",
        &[HISTORY],
        |boiler| {
            boiler.memory.set(address("CW9"), alpha2::Value::Word(25));
        },
    )
    .await;
    site.reload(|text| {
        text.replace("old =", "new =").replace("0.1, unit = 'bar'", "10, unit = 'kPa'")
    })
    .await;
    let get = async |query: &str| site.http.get(&format!("{TAGS}/new/history?{query}")).await;
    let days = eventually(async || {
        let days = get("from=-1M&step=1d&zone=%2B05:30").await.json();
        (days["samples"].as_array()?.last()?["max"] == 250.0).then_some(days)
    })
    .await;
    assert!((days["samples"][30]["min"] == 250.0) && days["samples"][31].is_null());
    assert!(days["samples"][0]["time"].as_str().unwrap().ends_with("T18:30:00.000Z"));
    let [before, after] = [0, 1].map(|index| &days["definitions"][index]);
    assert_eq!(
        json!([before["unit"], after["unit"], after["changed"]]),
        json!(["bar", "kPa", ["unit", "scale"]])
    );
    assert_eq!(get("").await.json()["samples"][0]["value"], 2.5);
    assert!(get("step=1d&zone=Mars").await.body.contains("not a time zone"));
}

#[tokio::test]
async fn a_disk_that_never_answers_stops_neither_polling_nor_the_stop() {
    let mut site = Site::start(&[]).await;
    // Opening a pipe that no one reads blocks for good.
    mkfifo(&site.folder.path().join("history.lock"), Mode::S_IRWXU).unwrap();
    site.gateway.signal(Signal::SIGTERM);
    site.relaunch(&[HISTORY]).await;
    site.set_starts([1]).await;
    assert_eq!(site.http.get(&format!("{TAGS}/starts/history")).await.status, 503);
    site.gateway.signal(Signal::SIGTERM);
    assert_eq!(site.gateway.exit_status().await, Some(0));
}
