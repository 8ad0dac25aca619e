//! The history route, and what happens to the file.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::process::eventually;
use crate::site::Site;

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
    site.count_starts([1, -32768]).await;
    site.recorded_starts(-32768).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&[HISTORY]).await;
    site.count_starts([3]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.relaunch(&[HISTORY]).await;
    site.count_starts([4]).await;
    assert_eq!(
        json!(site.recorded_starts(4).await),
        json!([-20, 1, -32768, "gap", -32768, 3, "offline", "gap", 3, 4])
    );
}

#[tokio::test]
async fn the_route_gives_pages_steps_and_csv() {
    let display = |boiler: &mut alpha2_sim::Controller| boiler.memory.display = "=1+1,\"x".into();
    let site = Site::start_with("screen = \"display\"", &[HISTORY], display).await;
    site.count_starts([1, 2, 3]).await;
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
    site.gateway.after("history: recording").await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;

    let path = site.folder.path().join("history.db");
    let mut bytes = fs::read(&path).unwrap();
    // SQLite keeps the user version in bytes 60 to 63.
    assert_eq!(std::mem::replace(&mut bytes[63], 2), 1);
    fs::write(&path, &bytes).unwrap();
    site.relaunch(&[HISTORY]).await;
    assert!(problem(&site).await.as_str().unwrap().contains("from a newer a2gw"));
    assert_eq!(site.http.get(&format!("{TAGS}/flow/history")).await.status, 503);
    site.count_starts([1]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;
    assert!(fs::read(&path).unwrap() == bytes && !path.with_extension("db-wal").exists());

    bytes[63] = 1;
    bytes[4096..].fill(0xA5);
    fs::write(&path, &bytes).unwrap();
    site.relaunch(&[HISTORY]).await;
    assert!(problem(&site).await.as_str().unwrap().contains("history.damaged.db"));
    site.count_starts([2]).await;
    site.recorded_starts(2).await;
    assert!(fs::read(path.with_extension("damaged.db")).unwrap() == bytes);
}
