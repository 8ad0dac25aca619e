//! Copies of `data_dir`, and what a gateway makes of them.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::process::{a2gw, finish};
use crate::site::Site;

const HISTORY: [(&str, &str); 1] = [("A2GW__HISTORY__MAX_AGE", "3M")];

async fn run(site: &Site, arguments: &[&str], data_dir: &str) -> (i32, String, String) {
    let mut command = a2gw(arguments);
    command.args(["--config", "a2gw.toml"]).envs(HISTORY).env("A2GW__DATA_DIR", data_dir);
    finish(command.current_dir(&site.folder)).await
}

#[tokio::test]
async fn a_clean_stop_after_a_query_leaves_one_whole_file() {
    let mut site = Site::start(&HISTORY).await;
    site.recorded_starts(-20).await;
    site.set_starts([1, 2]).await;
    site.gateway.signal(Signal::SIGTERM);
    site.gateway.exit_status().await;
    assert!(!site.folder.path().join("history.db-wal").exists());

    let (status, output, _) = run(&site, &["backup", "copy"], ".").await;
    assert!(status == 0 && !site.folder.path().join("history.db-wal").exists(), "{output}");
    site.relaunch(&HISTORY).await;
    assert_eq!(site.recorded_starts(2).await[..3], [-20, 1, 2]);
    let (_, output, _) = run(&site, &["check"], ".").await;
    assert!(output.contains("the last 3 months (90 days), in 500 MB at most"), "{output}");
}

#[tokio::test]
async fn a_backup_that_is_made_while_it_runs_restores_the_records_and_no_release() {
    let mut site = Site::start(&HISTORY).await;
    let folder = site.folder.path().to_owned();
    for name in ["modems/modem.sent", "releases/elsewhere.0.CB2"] {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), "kept").unwrap();
    }
    site.http.put("count", 7).await;
    site.set_starts([1, 2]).await;
    site.recorded_starts(2).await;
    let (status, output, errors) = run(&site, &["backup", "copy"], ".").await;
    assert!(status == 0 && output.starts_with("Copied"), "{errors}");
    assert_eq!(fs::read_to_string(folder.join("copy/modems/modem.sent")).unwrap(), "kept");
    for name in ["releases", "history.db-wal", "history.lock", "copy"] {
        assert!(!folder.join("copy").join(name).exists(), "{name}");
    }
    for (target, data_dir, words) in
        [("copy", ".", "not empty"), ("new", "nowhere", "A2GW__DATA_DIR")]
    {
        let (status, _, errors) = run(&site, &["backup", target], data_dir).await;
        assert!(status == 2 && errors.contains(words), "{errors}");
    }

    site.set_starts([3, 4]).await;
    site.http.put("count", 8).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&[HISTORY[0], ("A2GW__DATA_DIR", "copy")]).await;
    assert_eq!(json!(site.recorded_starts(4).await), json!([-20, 1, 2, "gap", 4]));
    site.http.put("count", 9).await;
    let events = site.http.get("/api/v1/events").await.json();
    assert_eq!(events["events"][0]["values"][0]["new"], 7);
    // The write of 8, which the backup lacks, had the id 2.
    assert!(events["events"][1]["id"].as_u64().unwrap() > 2);
}
