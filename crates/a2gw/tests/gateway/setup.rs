//! `a2gw setup`, and its scan.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use alpha2::{Station, Value};
use alpha2_sim::{Action, Controller, Line, Pty};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::clients::Http;
use crate::editor::{CONFIG, Editor};
use crate::process::{Process, a2gw, eventually};
use crate::site::{Site, address};

/// Starts `a2gw setup` in the folder, and follows its link.
async fn set_up(folder: &TempDir) -> (Process, Editor) {
    let mut command = a2gw(&["setup", "--config", "a2gw.toml", "--http", "127.0.0.1:0"]);
    let gateway = Process::start(command.current_dir(folder).env("STATE_DIRECTORY", folder.path()));
    let link = gateway.wait_for("  http://").await;
    let (address, secret) = link.split_once("/#token=").unwrap();
    let http = Http::new(address).with("Authorization", &format!("Bearer {secret}"));
    (gateway, Editor { http, path: folder.path().join("a2gw.toml") })
}

async fn scan_until(editor: &Editor, is_done: impl Fn(&Json) -> bool) -> Json {
    eventually(async || Some(editor.http.get("/api/setup/scan").await.json()).filter(&is_done))
        .await
}

fn entry<'a>(scan: &'a Json, address: &str) -> &'a Json {
    let mut addresses = scan["addresses"].as_array().unwrap().iter();
    addresses.find(|each| each["address"] == address).unwrap_or(&Json::Null)
}

#[tokio::test]
async fn from_no_file_a_scan_only_reads_and_goes_on_when_its_port_is_saved() {
    let station = Station::new(3).unwrap();
    let mut controller = Controller::new(station);
    controller.memory.set(address("CW3"), Value::TimeSwitch(0x8903_9447));
    let (line, others) = (Line::new(0, [controller]), Arc::new(AtomicUsize::new(0)));
    let count = Arc::clone(&others);
    line.observe(move |served| {
        let only_reads = matches!(served.action, Action::LineCheck | Action::Read(_));
        count.fetch_add(usize::from(!only_reads), Ordering::Relaxed);
    });
    let set =
        |word| line.controller(station, |it| it.memory.set(address("CW5"), Value::Word(word)));
    let folder = tempfile::tempdir().unwrap();
    tokio::spawn(Pty::create(&folder.path().join("tty")).unwrap().serve(line.clone()));
    let (gateway, editor) = set_up(&folder).await;
    assert_eq!(Http::new(&editor.http.address).get("/api/v1/devices").await.status, 401);

    editor.post("scan", json!({"path": "tty"})).await;
    let scan = scan_until(&editor, |scan| scan["phase"] == "watching").await;
    assert_eq!(
        json!([scan["station"], scan["port"], entry(&scan, "CW3")["type"]]),
        json!([3, null, "time_switch"])
    );
    // 284 numbered addresses, the clock, its adjustment and the display.
    assert_eq!(scan["addresses"].as_array().unwrap().len(), 287);
    set(615);
    let scan = scan_until(&editor, |scan| entry(scan, "CW5")["value"] == 615).await;
    assert_eq!(
        json!([entry(&scan, "CW5")["previous"], entry(&scan, "CW6")["changed_ms_ago"]]),
        json!([0, null])
    );
    assert!(!editor.path.exists());

    let text = "[ports.line]\npath = 'tty'\n[devices.boiler]\nport = 'line'\nstation = 3\ntags.flow = 'CW5'\n";
    assert_eq!(editor.save(|empty| empty + text).await.json()["reloaded"], true);
    assert_eq!(editor.file(), text);
    set(620);
    eventually(async || (editor.http.tag("flow").await["value"] == 620).then_some(())).await;
    scan_until(&editor, |scan| entry(scan, "CW5")["value"] == 620 && scan["port"] == "line").await;
    assert_eq!(gateway.lines_with("WARN"), [""; 0]);

    line.controller(station, |it| it.powered = false);
    scan_until(&editor, |scan| entry(scan, "CW5")["quality"] == "stale").await;
    assert_eq!(others.load(Ordering::Relaxed), 0);
    // The first save comes before the event log has a file.
    let events = std::fs::read_to_string(folder.path().join("events.jsonl")).unwrap();
    assert!(events.contains(r#""user":"setup","saved":true"#), "{events}");
}

#[tokio::test]
async fn a_running_line_is_scanned_between_its_polls_and_writes() {
    let site = Site::start_with("", &[], |boiler| boiler.link_block = 50).await;
    let editor = Editor::of(&site).await;
    let path = site.folder.path().join("tty").canonicalize().unwrap();
    editor.post("scan", json!({"path": path, "station": 0})).await;
    assert_eq!(editor.http.put("count", 7).await.outcome(), (200, "confirmed".into()));
    let scan = scan_until(&editor, |scan| entry(scan, "CW6")["value"] == 7).await;
    assert_eq!(json!([scan["port"], entry(&scan, "CW51")]), json!(["cellar", null]));

    let port = editor.http.get("/api/v1/ports").await.json()["ports"][0].take();
    assert_eq!(json!([port["open"], port["naks"]]), json!([true, 0]));
    assert_eq!(editor.http.tag("flow").await["quality"], "good");
    assert_eq!(site.writes(), ["CW6=7"]);
}

#[tokio::test]
async fn when_nothing_answers_the_scan_says_what_to_check_and_frees_the_port() {
    let folder = tempfile::tempdir().unwrap();
    let line = Line::new(9600, [Controller::new(Station::default())]);
    tokio::spawn(Pty::create(&folder.path().join("tty")).unwrap().serve(line));
    let (_gateway, editor) = set_up(&folder).await;
    editor.post("scan", json!({"path": "tty", "baud": 9600, "station": 9})).await;
    let scan = scan_until(&editor, |scan| scan["phase"] == "failed").await;
    assert_eq!(scan["detail"], "no controller answers on tty");
    assert!(scan["checks"].to_string().contains("Other Com"));
    let read = a2gw(&["read", "tty", "I1"]).current_dir(&folder).output().await.unwrap();
    assert!(read.status.success());
}

#[tokio::test]
async fn a_broken_file_can_be_repaired_and_a_link_ends_with_its_run() {
    let folder = tempfile::tempdir().unwrap();
    let broken =
        "data_dir = 'data'\n[ports.line]\npath = '/dev/ttyUSB97'\n[devices.plc]\nport = line\n";
    std::fs::write(folder.path().join("a2gw.toml"), broken).unwrap();
    let (first, old) = set_up(&folder).await;
    first.wait_for("nothing runs until the file is corrected").await;
    drop(first);

    let (_second, editor) = set_up(&folder).await;
    let mut stale = old.http.clone();
    stale.address.clone_from(&editor.http.address);
    assert_eq!(stale.get(CONFIG).await.status, 401);
    assert_eq!(editor.post("draft", json!({})).await.json()["errors"][0]["line"], 5);
    assert_eq!(
        editor.save(|text| text.replace("= line", "= 'line'")).await.json()["reloaded"],
        true
    );
    assert_eq!(editor.http.get("/api/v1/devices/plc").await.status, 200);
    assert!(folder.path().join("data/events.jsonl").exists());
}
