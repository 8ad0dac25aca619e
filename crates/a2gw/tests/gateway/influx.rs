//! `[influx]` against a server that feigns success, refuses or stalls, and after a change of URL.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::process::eventually;
use crate::receiver::{Receiver, Reply, service_status, until_failing};
use crate::site::Site;

const DATABASE: (&str, &str) = ("A2GW__INFLUX__DATABASE", "plant");
const URL: &str = "A2GW__INFLUX__URL";

/// The values of `starts` that the server has accepted.
fn starts(server: &Receiver) -> Vec<i64> {
    let start = "a2gw,device=boiler,tag=starts quality=1i,value=";
    let value = |line: &String| line.strip_prefix(start)?.split(' ').next()?.parse().ok();
    server.accepted_lines().iter().filter_map(value).collect()
}

#[tokio::test]
async fn only_the_answer_of_a_write_api_moves_the_position() {
    let server = Receiver::start(|_| (503, "")).await;
    let site = Site::start(&[(URL, &server.url), DATABASE]).await;
    site.set_starts([1]).await;

    let page = "<!doctype html><html><head><title>InfluxDB</title></head></html>";
    server
        .respond_with_script(|_, _| Reply::Whole(200, "content-type: text/html\r\n", page.into()));
    until_failing(&site, "influx", "\"InfluxDB\"; that is not the answer of a write API").await;
    server.respond_with_script(|_, _| Reply::Unfinished(200));
    until_failing(&site, "influx", "200 OK; that is not").await;

    server.respond_with(|_| (204, ""));
    server.until("value=1 ", 204).await;
    assert_eq!(starts(&server), [-20, 1]);
    // As early versions of InfluxDB 3 answer.
    server.respond_with(|_| (200, ""));
    site.set_starts([2]).await;
    server.until("value=2 ", 200).await;
    server.respond_with(|_| (204, ""));
    site.set_starts([3]).await;
    server.until("value=3 ", 204).await;
    assert_eq!(starts(&server), [-20, 1, 3]);
    let status = service_status(&site, "influx").await;
    assert!(status["working"] == true && status["lost"] == 0, "{status}");
}

#[tokio::test]
async fn a_refused_sample_waits_until_a_later_one_is_taken_and_is_then_counted() {
    let server = Receiver::start(|_| (204, "")).await;
    let site = Site::start(&[(URL, &server.url), DATABASE]).await;
    server.until("value=-20 ", 204).await;
    // As some versions of InfluxDB 3's cloud answer a partial write.
    server.respond_with(|body| match body.contains("value=1 ") || body.contains("value=2 ") {
        true => (201, r#"{"code": "invalid", "line": 1, "message": "out of bounds"}"#),
        false => (204, ""),
    });
    site.set_starts(1..=2).await;
    assert_eq!(until_failing(&site, "influx", "it takes no sample").await["lost"], 0);

    site.set_starts([3]).await;
    let status = eventually(async || {
        Some(service_status(&site, "influx").await).filter(|status| status["lost"] != 0)
    });
    let status = status.await;
    assert!(status["working"] == true && status["lost"] == 2, "{status}");
    assert!(status["last_loss"].as_str().unwrap().contains("out of bounds"));
}

#[tokio::test]
async fn retry_after_is_obeyed_and_a_quoted_login_is_hidden() {
    let (server, is_first) = (Receiver::start(|_| (204, "")).await, AtomicBool::new(true));
    server.respond_with_script(move |head, _| match is_first.swap(false, Relaxed) {
        true => Reply::Whole(429, "retry-after: 3\r\n", format!("Zx81-k9Qw is over quota: {head}")),
        false => Reply::Whole(204, "", String::new()),
    });
    let login = [("A2GW__INFLUX__USERNAME", "gw"), ("A2GW__INFLUX__PASSWORD", "Zx81-k9Qw")];
    let site = Site::start(&[(URL, &server.url), DATABASE, login[0], login[1]]).await;
    server.until("value=-20 ", 204).await;
    let posts = server.posts();
    // A lower bound, which no load can break.
    assert!(posts[1].at - posts[0].at >= Duration::from_secs(3));

    let basic = "Z3c6Wng4MS1rOVF3";
    let line = site.gateway.wait_for("*** is over quota").await;
    assert!(posts[0].head.contains(basic) && line.contains("Basic ***"), "{line}");
}

#[tokio::test]
async fn another_server_gets_what_is_new_and_resend_from_works_once() {
    let (old, new) = (Receiver::start(|_| (204, "")).await, Receiver::start(|_| (204, "")).await);
    let mut site = Site::start(&[(URL, &old.url), DATABASE]).await;
    site.set_starts(1..=2).await;
    old.until("value=2 ", 204).await;
    let history = site.http.get("/api/v1/devices/boiler/tags/starts/history").await.json();
    let first = history["samples"].as_array().unwrap().iter().find(|sample| sample["value"] == 1);
    let resend = ("A2GW__INFLUX__RESEND_FROM", first.unwrap()["time"].as_str().unwrap());

    // Each run ends with a post that is refused, so the one before it has been acknowledged.
    let mut run = async |more: &[(&str, &str)], last: &Receiver, value: i16| {
        last.respond_with(|_| (503, ""));
        site.set_starts([value]).await;
        last.until(&format!("value={value} "), 503).await;
        site.gateway.signal(Signal::SIGTERM);
        site.gateway.exit_status().await;
        new.respond_with(|_| (204, ""));
        let before = starts(&new).len();
        site.relaunch(&[&[(URL, &*new.url), DATABASE], more].concat()).await;
        site.set_starts([value + 1]).await;
        new.until(&format!("value={} ", value + 1), 204).await;
        let mut values = starts(&new).split_off(before);
        values.dedup();
        values
    };
    assert_eq!(run(&[], &old, 3).await, [3, 4]);
    assert_eq!(run(&[resend], &new, 5).await, [1, 2, 3, 4, 5, 6]);
    assert_eq!(run(&[resend], &new, 7).await, [7, 8]);
}
