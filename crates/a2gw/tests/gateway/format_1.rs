//! Data that the first release stored opens without loss. See `fixtures/format-1/README.md`.

use std::fs;
use std::path::Path;

use alpha2::Station;
use alpha2_sim::{Controller, Line, Pty};
use jiff::Timestamp;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use srad_types::payload::{Message, Payload, metric};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use crate::broker::{Broker, Cable};
use crate::clients::Http;
use crate::process::{Process, a2gw, eventually};
use crate::receiver::Receiver;
use crate::site::address;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
}

/// Asserts that `answer` contains `old`. A later release may add keys, but no entries to a list.
fn assert_has(answer: &Value, old: &Value, what: &str) {
    match (answer, old) {
        (Value::Object(_), Value::Object(old)) => {
            old.iter()
                .for_each(|(key, old)| assert_has(&answer[key], old, &format!("{what}.{key}")));
        }
        (Value::Array(all), Value::Array(old)) if all.len() == old.len() => {
            all.iter().zip(old).for_each(|(each, old)| assert_has(each, old, what));
        }
        _ => assert_eq!(answer, old, "{what}"),
    }
}

/// The address of a modem whose SIM waits for its PIN.
async fn locked_modem() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let path = format!("tcp://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let (commands, mut replies) = stream.split();
            let mut commands = BufReader::new(commands).split(b'\r');
            while let Ok(Some(command)) = commands.next_segment().await {
                let state = if command.ends_with(b"CPIN?") { "\r\n+CPIN: SIM PIN\r\n" } else { "" };
                let _ = replies.write_all(format!("{state}\r\nOK\r\n").as_bytes()).await;
            }
        }
    });
    path
}

#[tokio::test]
async fn all_that_the_first_release_stored_opens_whole() {
    let folder = tempfile::tempdir().unwrap();
    copy(Path::new(FIXTURE), folder.path());
    let file = |name: &str| folder.path().join(name);
    let old: Value = serde_json::from_slice(&fs::read(file("answers.json")).unwrap()).unwrap();
    // Messages count against `daily_limit` for a day only, so they are moved to today.
    let sent = fs::read_to_string(file("data/modems/modem.sent")).unwrap();
    let today = Timestamp::now().to_string();
    let sent: String =
        sent.lines().map(|time| format!("{}{}\n", &today[..10], &time[10..])).collect();
    fs::write(file("data/modems/modem.sent"), sent).unwrap();

    // As the kill left it: the horn is on, and the setpoint in alarm.
    let mut boiler = Controller::new(Station::default());
    boiler.memory.set(address("CB2"), alpha2::Value::Bit(true));
    boiler.memory.set(address("CW5"), alpha2::Value::Word(785));
    let line = Line::new(9600, [boiler]).in_bursts(16);
    tokio::spawn(Pty::create(&file("tty")).unwrap().serve(line.clone()));
    let simulate = ["simulate", "--driver", "alpha2-sms", "--pty", "modem"];
    let modem = Process::start(a2gw(&simulate).current_dir(&folder));
    modem.wait_for("Simulating").await;
    let (influx, webhook) =
        (Receiver::start(|_| (204, "")).await, Receiver::start(|_| (204, "")).await);
    let broker = Broker::start().await;
    let (host, cable) = (broker.client().await, Cable::to(Some(&broker)).await);
    let locked = locked_modem().await;
    let start = async || {
        let mut command = a2gw(&["run", "--config", "a2gw.toml"]);
        command.current_dir(&folder).envs([
            ("A2GW__INFLUX__URL", &influx.url),
            ("A2GW__WEBHOOK__URL", &webhook.url),
            ("A2GW__SPARKPLUG__URL", &cable.url),
            ("A2GW__PORTS__LOCKED__PATH", &locked),
        ]);
        let gateway = Process::start(&mut command);
        let http = Http::new(&gateway.wait_for("HTTP listens on ").await);
        gateway.wait_for("history: recording").await;
        (gateway, http)
    };
    let assert_records = async |http: &Http| {
        for (query, page) in old["history"].as_object().unwrap() {
            assert_has(&http.get(&format!("/api/v1/{query}")).await.json(), page, query);
        }
        let mut events = http.get("/api/v1/events").await.json()["events"].take();
        events.as_array_mut().unwrap().truncate(old["events"].as_array().unwrap().len());
        assert_has(&events, &old["events"], "events");
        let mut alarms = http.get("/api/v1/alarms").await.json()["alarms"].take();
        alarms.as_array_mut().unwrap().retain(|alarm| alarm["tag"].is_string());
        assert_has(&alarms, &old["alarms"], "alarms");
    };

    let (mut gateway, http) = start().await;
    assert_records(&http).await;

    // Each destination goes on from its position.
    let unsent = async |receiver: &Receiver, name: &str| {
        let count = old[name].as_array().unwrap().len();
        eventually(async || Some(receiver.accepted_lines().get(..count)?.to_vec())).await
    };
    assert_eq!(json!(unsent(&influx, "influx").await), old["influx"]);
    let posts = unsent(&webhook, "webhook").await;
    let posts = posts.iter().map(|post| serde_json::from_str::<Value>(post).unwrap());
    assert_has(&posts.collect(), &old["webhook"], "webhook");

    // The stored bdSeq is 1, as the first release had connected twice.
    let birth = eventually(async || host.payloads("spBv1.0/g/NBIRTH/n").first().cloned()).await;
    let metrics = Payload::decode(&birth[..]).unwrap().metrics;
    let bd_seq = metrics.into_iter().find(|metric| metric.name() == "bdSeq").unwrap();
    assert_eq!(bd_seq.value, Some(metric::Value::LongValue(2)));

    eventually(async || (http.tag("horn").await["value"] == false).then_some(())).await;
    gateway.wait_for("which is tried only once").await;
    let water = "/api/v1/devices/cabin/tags/water";
    eventually(async || {
        let answer = http.send("PUT", water, r#"{"value": 1}"#).await;
        answer.body.contains("`daily_limit` of 2").then_some(())
    })
    .await;

    // The records must also survive in the files that this release has rewritten.
    gateway.signal(Signal::SIGTERM);
    gateway.exit_status().await;
    let (_gateway, http) = start().await;
    assert_records(&http).await;
}
