//! The sample of a real installation on its simulators, and the tags with no address in the binary.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::clients::Http;
use crate::process::{Process, a2gw, eventually, finish};
use crate::site::Site;

const SAMPLE: &str = include_str!("../../../../config/shutters.toml");

#[tokio::test]
async fn the_sample_is_short_and_check_lists_what_its_templates_make() {
    assert!(SAMPLE.lines().count() <= 80);
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/../../config/shutters.toml");
    let (status, output, warnings) = finish(&mut a2gw(&["check", "--tags", "-c", file])).await;
    assert_eq!((status, &*warnings), (0, ""));
    let lines: Vec<_> =
        output.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect();
    assert_eq!(lines.iter().filter(|line| line.starts_with("cover ")).count(), 18);
    for line in
        ["loft_is_down write CB84", r#"study_shade write [{ CB82 = true }, "100ms", { CW95 = 0 }]"#]
    {
        assert!(lines.iter().any(|printed| printed == line), "{line}\n{output}");
    }
}

/// The frames are the installer's, for the first shutter and for the sixth. The repository
/// shadow711KI/PLC has the installer's list of commands.
#[tokio::test]
async fn the_samples_frames_are_the_installers() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = format!("http.listen = '127.0.0.1:0'\n{SAMPLE}");
    let mut simulators = Vec::new();
    for line in 1..=3 {
        let tty = format!("tty{line}");
        let mut command = a2gw(&["simulate", "--plant", "shutters", "--pty", &tty]);
        simulators.push(Process::start(command.current_dir(&folder)));
        simulators[line - 1].wait_for("Simulating").await;
        config = config.replace(&format!("tcp://127.0.0.1:400{line}"), &tty);
        config = config.replace(&format!("127.0.0.1:1000{line}"), "127.0.0.1:0");
    }
    std::fs::write(folder.path().join("a2gw.toml"), config).unwrap();
    let gateway = Process::start(a2gw(&["run", "-c", "a2gw.toml", "--trace"]).current_dir(&folder));
    let http = Http::new(&gateway.wait_for("HTTP listens on ").await);
    let path = |tag: &str| format!("/api/v1/devices/ground/tags/{tag}");
    let until = async |tag: &str, state: &str| {
        eventually(async || (http.get(&path(tag)).await.json()["value"] == state).then_some(()))
            .await;
    };
    until("kitchen_state", "open").await;
    for (shutter, action, state) in [
        ("kitchen", "shade", "shade"),
        ("kitchen", "stop", "stopped"),
        ("kitchen", "open", "open"),
        ("study", "close", "closed"),
        ("study", "stop", "stopped"),
    ] {
        let result =
            http.send("PUT", &path(&format!("{shutter}_{action}")), r#"{"value": true}"#).await;
        assert_eq!(result.outcome(), (200, "accepted".into()));
        until(&format!("{shutter}_state"), state).await;
    }
    let expected = [
        "02 08 41 00 01 01 48 02 00 01 03 8E 00",
        "02 09 41 00 01 01 69 0F 00 00 00 03 BB 00",
        "02 16 41 00 01 04 69 0D 00 30 75 69 0E 00 30 75 48 03 00 00 48 04 00 00 03 14 03",
        "02 08 41 00 01 01 48 01 00 01 03 8D 00",
        "02 08 41 00 01 01 48 52 00 01 03 DE 00",
        "02 16 41 00 01 04 69 5D 00 30 75 69 5E 00 30 75 48 53 00 00 48 54 00 00 03 54 04",
    ];
    let sent =
        eventually(async || Some(gateway.lines_with("0: write ")).filter(|all| all.len() >= 6))
            .await;
    let frames: Vec<_> =
        sent.iter().map(|line| line.split(['>', '#']).nth(1).unwrap().trim()).collect();
    assert_eq!(frames, expected);
    let equipment = &http.get("/api/v1/devices/annex").await.json()["equipment"]["loft"];
    let shown = (&equipment["kind"], &equipment["label"], &equipment["tags"]["stop"]);
    assert_eq!(shown, (&json!("cover"), &json!("Loft"), &json!("loft_stop")));
}

const SLOW: &str = "slow = { action = [{ CB9 = true }, '4s', { CB9 = false }] }\n";

/// Triggers `slow` with no caller waiting, and returns during its pause.
async fn begin_slow(site: &Site) {
    let _request =
        site.http.begin("PUT", "/api/v1/devices/boiler/tags/slow", r#"{"value": true}"#).await;
    eventually(async || (!site.writes().is_empty()).then_some(())).await;
}

#[tokio::test]
async fn a_reload_lets_an_action_finish() {
    let site = Site::start_with(SLOW, &[], |_| {}).await;
    begin_slow(&site).await;
    site.reload(|text| text.replace(SLOW, "")).await;
    assert_eq!(site.writes(), ["CB9=true", "CB9=false"]);
}

#[tokio::test]
async fn on_modbus_a_long_action_is_answered_at_its_pause_and_holds_up_no_stop() {
    let tags = "slow = { action = [{ CB9 = true }, '5s', { CB9 = false }], modbus_address = 702 }
                stop = { action = [{ CB8 = true }], modbus_address = 703 }";
    let site = Site::start_with(tags, &[], |_| {}).await;
    let exchanges = [("05 02BE FF00", "05 02BE FF00"), ("05 02BF FF00", "05 02BF FF00")];
    site.modbus().await.expect(&exchanges).await;
    eventually(async || (site.writes().len() == 3).then_some(())).await;
    assert_eq!(site.writes(), ["CB9=true", "CB8=true", "CB9=false"]);
}

#[tokio::test]
async fn after_a_kill_an_action_is_logged_as_unknown_and_is_not_resumed() {
    let mut site = Site::start_with(&SLOW.replace("4s", "59s"), &[], |_| {}).await;
    begin_slow(&site).await;
    site.gateway.signal(Signal::SIGKILL);
    site.relaunch(&[]).await;
    assert_eq!(site.http.put("boost", true).await.status, 200);
    assert_eq!(site.writes(), ["CB9=true", "CB2=true"]);
    let event = &site.http.get("/api/v1/events").await.json()["events"][0];
    assert_eq!(
        (&event["values"][0]["tag"], &event["outcome"]),
        (&json!("slow"), &json!("unknown"))
    );
}

#[tokio::test]
async fn a_reload_adds_changes_and_removes_formulas_totals_and_heartbeats() {
    let site = Site::start(&[]).await;
    let until = async |tag: &str, value: f64| {
        eventually(async || (site.http.tag(tag).await["value"] == value).then_some(())).await;
    };
    let tags = "half = { formula = 'setpoint / 2' }\nsum = { total = { counter = 'starts' } }\n\
                alive = { address = 'CB100', heartbeat = '100ms' }\n";
    site.reload(|text| text + tags).await;
    until("half", 27.5).await;
    site.until_quality("sum", "good").await;
    site.set_starts([-15]).await;
    until("sum", 5.0).await;

    // A new tag with an address changes the number of every computed tag.
    site.reload(|text| text.replace("/ 2' }", "/ 4' }\nmore = 'CW9'").replace("CB100", "CB99"))
        .await;
    until("half", 13.75).await;
    site.set_starts([-14]).await;
    until("sum", 6.0).await;
    eventually(async || site.writes().contains(&"CB99=false".into()).then_some(())).await;

    let components = async || site.http.get("/api/v1/status").await.json()["components"].clone();
    assert_eq!(components().await["totals"]["working"], true);
    site.reload(|text| text[..text.find("half").unwrap()].into()).await;
    let left = components().await;
    assert!(left.get("totals").is_none() && left.get("heartbeat").is_none(), "{left}");
    site.reload(|text| text + tags).await;
    until("sum", 6.0).await;
}
