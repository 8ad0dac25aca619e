//! The route behind the page of a line's frames. The bytes are those of the manual's examples.

use alpha2_sim::Fault;
use serde_json::{Value, json};

use crate::clients::Http;
use crate::process::eventually;
use crate::site::Site;
use crate::tokens::{bearer, token};

const FRAMES: &str = "/api/v1/ports/cellar/frames";
const CW3: &str = "third = { address = 'CW3', writable = true }\n";

/// Follows a port's frames, as the page does.
pub(crate) struct Viewer {
    http: Http,
    path: String,
    last: Value,
    lines: Vec<Value>,
}

impl Viewer {
    pub(crate) async fn start(http: &Http, port: &str) -> Self {
        let path = format!("/api/v1/ports/{port}/frames");
        let first = http.get(&path).await.json();
        Self { http: http.clone(), path, last: first["last"].clone(), lines: Vec::new() }
    }

    /// Waits for the next exchange whose conclusion has this flag, and returns its lines.
    pub(crate) async fn next(&mut self, flag: &str) -> Vec<String> {
        let is_end = |line: &Value| line["kind"] == "conclusion";
        let end = eventually(async || {
            let page = self.http.get(&format!("{}?after={}", self.path, self.last)).await.json();
            assert_eq!(page["missed"], false);
            self.last = page["last"].clone();
            self.lines.extend(page["lines"].as_array().unwrap().iter().cloned());
            self.lines.iter().position(|line| is_end(line) && line[flag] == true)
        })
        .await;
        let start = self.lines[..end].iter().rposition(is_end).map_or(0, |before| before + 1);
        let describe = |line: Value| {
            ["kind", "bytes", "text"].map(|key| line[key].as_str().unwrap()).join("|")
        };
        self.lines.drain(..=end).skip(start).map(describe).collect()
    }
}

#[tokio::test]
async fn a_running_port_shows_its_frames_once_asked_and_across_a_reload() {
    let site = Site::start_with(CW3, &[], |_| {}).await;
    let before = jiff::Timestamp::now() - jiff::SignedDuration::from_secs(1);
    let mut viewer = Viewer::start(&site.http, "cellar").await;
    site.reload(|text| format!("{text}more = 'CW9'")).await;
    site.until_quality("more", "good").await;
    assert_eq!(site.http.put("third", 4369).await.outcome().1, "confirmed");
    assert_eq!(
        viewer.next("write").await,
        [
            "sent|02 09 41 00 01 01 69 03 00 11 11 03 D1 00|station 0: write CW3=4369",
            "received|02 03 40 00 21|station 0: complete",
            "received|02 03 40 00 06|station 0: ACK",
            "conclusion||ACK",
        ]
    );
    let line = &site.http.get(FRAMES).await.json()["lines"][0];
    let time: jiff::Timestamp = line["time"].as_str().unwrap().parse().unwrap();
    assert!(before < time && time < jiff::Timestamp::now(), "{line}");

    site.fail_next_write(Fault::NakSecond);
    site.http.put("burner", true).await;
    let refused = viewer.next("fault").await;
    assert!(refused[0].ends_with("write O2=on"), "{refused:?}");
    assert!(refused[2].contains("|station 0: NAK 0"), "{refused:?}");
}

#[tokio::test]
async fn a_viewer_learns_that_it_has_missed_a_restart() {
    let mut site = Site::start(&[]).await;
    let first = site.http.get(FRAMES).await.json();
    assert_eq!(first["missed"], false);
    site.gateway.signal(nix::sys::signal::Signal::SIGTERM);
    site.relaunch(&[]).await;
    let second = site.http.get(&format!("{FRAMES}?after={}", first["last"])).await.json();
    assert_eq!(second["missed"], true);
}

#[tokio::test]
async fn it_needs_a_token_a_known_port_and_a_number() {
    let site = Site::start(&[]).await;
    let (secret, table) = token("guest", "read").await;
    site.reload(|text| format!("{text}{table}")).await;
    assert_eq!(site.http.get(FRAMES).await.status, 401);
    let guest = bearer(&site, &secret);
    assert_eq!(guest.get(FRAMES).await.status, 200);
    for (path, status, words) in [
        ("/api/v1/ports/celar/frames", 404, "`cellar`"),
        ("/api/v1/ports/cellar/frames?after=-1", 400, "the `last` of the previous answer"),
    ] {
        let problem = guest.get(path).await.json();
        assert_eq!(problem["status"], json!(status));
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
    }
}
