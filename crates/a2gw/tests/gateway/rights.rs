//! No command is carried out late, or after its right has ended.

use std::time::Duration;

use alpha2_sim::Fault;
use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::clients::{Modbus, Response, tag_path};
use crate::process::eventually;
use crate::site::Site;
use crate::tokens::{bearer, token};

#[tokio::test]
async fn commands_that_arrive_while_the_process_is_frozen_are_refused() {
    let site = Site::start(&[("A2GW__PORTS__CELLAR__WRITE_TIMEOUT", "2s")]).await;
    let (mut modbus, mut socket) = (site.modbus().await, site.http.websocket("").await.unwrap());
    site.gateway.signal(Signal::SIGSTOP);
    // A signal takes effect a moment later, and the pause is the input of this test.
    tokio::time::sleep(Duration::from_millis(500)).await;
    let put = site.http.begin("PUT", &tag_path("count"), r#"{"value": 1}"#).await;
    modbus.0.write_all(&Modbus::frame(1, 1, "06 0005 0002")).await.unwrap();
    socket.send(json!({"type": "write", "device": "boiler", "tag": "count", "value": 3})).await;
    tokio::time::sleep(Duration::from_secs(3)).await;
    site.gateway.signal(Signal::SIGCONT);

    assert_eq!(Response::read(put).await.outcome(), (429, "throttled".into()));
    assert_eq!(modbus.response().await, Some((1, "86 06".into())));
    assert!(socket.next_of("result").await["detail"].as_str().unwrap().contains("frozen"));
    eventually(async || (site.http.put("count", 4).await.status == 200).then_some(())).await;
    assert_eq!(site.writes(), ["CW6=4"]);
}

#[tokio::test]
async fn writes_that_wait_for_the_line_end_with_their_right() {
    let ((hmi, hmi_lines), (_, other_lines)) =
        (token("hmi", "write").await, token("other", "write").await);
    let site = Site::start(&[("A2GW__PORTS__CELLAR__TIMEOUT", "60s")]).await;
    site.reload(|text| text + &hmi_lines + &other_lines).await;
    let (http, mut modbus) = (bearer(&site, &hmi), site.modbus().await);

    // The line is held, long enough for a reload, by a write that is answered late.
    site.line.faults(|faults| faults.delay = Duration::from_secs(8));
    site.fail_next_write(Fault::LateResult);
    let _first = http.begin("PUT", &tag_path("count"), r#"{"value": 1}"#).await;
    eventually(async || site.writes().pop()).await;
    let put = http.begin("PUT", &tag_path("count"), r#"{"value": 2}"#).await;
    modbus.0.write_all(&Modbus::frame(1, 1, "06 0005 0003")).await.unwrap();
    assert_eq!(http.get("/api/v1/status").await.status, 200);
    site.reload(|text| format!("modbus.read_only = true\n{}", text.replace(&hmi_lines, ""))).await;

    assert_eq!(Response::read(put).await.outcome().1, "forbidden");
    assert_eq!(modbus.response().await, Some((1, "86 02".into())));
    assert_eq!(site.writes(), ["CW6=1"]);
}

#[tokio::test]
async fn a_socket_is_closed_with_the_only_token() {
    let ((secret, lines), site) = (token("viewer", "read").await, Site::start(&[]).await);
    site.reload(|text| text + &lines).await;
    let mut socket = bearer(&site, &secret).websocket("").await.unwrap();
    socket.next_of("snapshot").await;
    site.reload(|text| text.replace(&lines, "")).await;
    assert_eq!(socket.next().await, 1008);
}

#[tokio::test]
async fn a_token_is_revoked_although_the_file_has_a_mistake_and_no_one_gains_by_it() {
    let ((secret, lines), site) = (token("hmi", "write").await, Site::start(&[]).await);
    site.reload(|text| text + &lines).await;
    site.reload(|text| text.replace(&lines, "extra = \"CW9x\"\n")).await;
    site.gateway.wait_for("not reloaded").await;
    for caller in [bearer(&site, &secret), site.http.clone()] {
        assert_eq!(caller.put("count", 1).await.status, 401);
    }
    site.reload(|text| text.replace("CW9x", "CW9")).await;
    assert_eq!(site.http.get("/api/v1/devices").await.status, 200);
}

/// Starts a gateway whose port then blocks forever in the middle of a write, as on a dying SD card.
async fn stuck(variables: &[(&str, &str)]) -> (Site, tokio::net::TcpStream) {
    let key = r#"ok = { address = "K1", pulse = "100ms", writable = true }"#;
    let site = Site::start_with(key, variables, |_| {}).await;
    let record = site.folder.path().join("releases/tty.0.K1");
    eventually(async || nix::unistd::mkfifo(&record, Mode::S_IRWXU).ok()).await;
    let press = site.http.begin("PUT", &tag_path("ok"), r#"{"value": 1}"#).await;
    site.until_quality("flow", "stale").await;
    (site, press)
}

#[tokio::test]
async fn a_stuck_port_holds_up_neither_a_reload_nor_a_stop() {
    let (mut site, press) = stuck(&[]).await;
    let path = site.folder.path().join("a2gw.toml");
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap() + "\nextra = \"CW9\"").unwrap();
    site.gateway.signal(Signal::SIGHUP);
    // This write waits until the reload tells the port to stop, and is then rejected.
    assert!(site.http.put("count", 1).await.body.contains("new configuration"));
    site.gateway.signal(Signal::SIGTERM);
    assert_eq!(Response::read(press).await.outcome(), (503, "offline".into()));
    assert_eq!((site.gateway.exit_status().await, site.writes()), (Some(0), vec![]));
}

#[tokio::test]
async fn a_write_that_a_stuck_port_has_taken_is_answered() {
    let (_site, press) = stuck(&[("A2GW__PORTS__CELLAR__WRITE_TIMEOUT", "2s")]).await;
    let answer = Response::read(press).await;
    assert!(answer.status == 503 && answer.body.contains("stuck"), "{}", answer.body);
}
