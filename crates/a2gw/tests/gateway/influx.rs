//! `[influx]` against a server that lies, refuses or stalls, and when it is pointed elsewhere.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::process::eventually;
use crate::receiver::{Receiver, Reply, failing, report};
use crate::site::Site;

const DATABASE: (&str, &str) = ("A2GW__INFLUX__DATABASE", "plant");
const URL: &str = "A2GW__INFLUX__URL";

/// The values of `starts` that the server has taken.
fn starts(server: &Receiver) -> Vec<i64> {
    let start = "a2gw,device=boiler,tag=starts quality=1i,value=";
    let value = |line: &String| line.strip_prefix(start)?.split(' ').next()?.parse().ok();
    server.taken().iter().filter_map(value).collect()
}

#[tokio::test]
async fn only_the_answer_of_a_write_api_moves_the_position() {
    let server = Receiver::start(|_| (503, "")).await;
    let site = Site::start(&[(URL, &server.url), DATABASE]).await;
    site.count_starts([1]).await;

    let page = "<!doctype html><html><head><title>InfluxDB</title></head></html>";
    server.reply_with(|_, _| Reply::Whole(200, "content-type: text/html\r\n", page.into()));
    failing(&site, "influx", "\"InfluxDB\"; that is not the answer of a write API").await;
    server.reply_with(|_, _| Reply::Unfinished(200));
    failing(&site, "influx", "200 OK; that is not").await;

    server.judge_by(|_| (204, ""));
    server.until("value=1 ", 204).await;
    assert_eq!(starts(&server), [-20, 1]);
    // As early versions of InfluxDB 3 answer.
    server.judge_by(|_| (200, ""));
    site.count_starts([2]).await;
    server.until("value=2 ", 200).await;
    server.judge_by(|_| (204, ""));
    site.count_starts([3]).await;
    server.until("value=3 ", 204).await;
    assert_eq!(starts(&server), [-20, 1, 3]);
    let shown = report(&site, "influx").await;
    assert!(shown["working"] == true && shown["lost"] == 0, "{shown}");
}

#[tokio::test]
async fn a_refused_sample_waits_until_a_later_one_is_taken_and_is_then_counted() {
    let server = Receiver::start(|_| (204, "")).await;
    let site = Site::start(&[(URL, &server.url), DATABASE]).await;
    server.until("value=-20 ", 204).await;
    // As some versions of InfluxDB 3's cloud answer a partial write.
    server.judge_by(|body| match body.contains("value=1 ") || body.contains("value=2 ") {
        true => (201, r#"{"code": "invalid", "line": 1, "message": "out of bounds"}"#),
        false => (204, ""),
    });
    site.count_starts(1..=2).await;
    assert_eq!(failing(&site, "influx", "it takes no sample").await["lost"], 0);

    site.count_starts([3]).await;
    let shown =
        eventually(async || Some(report(&site, "influx").await).filter(|shown| shown["lost"] != 0));
    let shown = shown.await;
    assert!(shown["working"] == true && shown["lost"] == 2, "{shown}");
    assert!(shown["last_loss"].as_str().unwrap().contains("out of bounds"));
}

#[tokio::test]
async fn retry_after_is_obeyed_and_a_quoted_login_is_hidden() {
    let (server, is_first) = (Receiver::start(|_| (204, "")).await, AtomicBool::new(true));
    server.reply_with(move |head, _| match is_first.swap(false, Relaxed) {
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
    let line = site.gateway.after("*** is over quota").await;
    assert!(posts[0].head.contains(basic) && line.contains("Basic ***"), "{line}");
}

#[tokio::test]
async fn another_server_gets_what_is_new_and_resend_from_works_once() {
    let (old, new) = (Receiver::start(|_| (204, "")).await, Receiver::start(|_| (204, "")).await);
    let mut site = Site::start(&[(URL, &old.url), DATABASE]).await;
    site.count_starts(1..=2).await;
    old.until("value=2 ", 204).await;
    let history = site.http.get("/api/v1/devices/boiler/tags/starts/history").await.json();
    let first = history["samples"].as_array().unwrap().iter().find(|sample| sample["value"] == 1);
    let resend = ("A2GW__INFLUX__RESEND_FROM", first.unwrap()["time"].as_str().unwrap());

    // Each run ends with a post that is refused, so the one before it has been acknowledged.
    let mut run = async |more: &[(&str, &str)], last: &Receiver, value: i16| {
        last.judge_by(|_| (503, ""));
        site.count_starts([value]).await;
        last.until(&format!("value={value} "), 503).await;
        site.gateway.signal(Signal::SIGTERM);
        site.gateway.exit_status().await;
        new.judge_by(|_| (204, ""));
        let before = starts(&new).len();
        site.relaunch(&[&[(URL, &*new.url), DATABASE], more].concat()).await;
        site.count_starts([value + 1]).await;
        new.until(&format!("value={} ", value + 1), 204).await;
        let mut values = starts(&new).split_off(before);
        values.dedup();
        values
    };
    assert_eq!(run(&[], &old, 3).await, [3, 4]);
    assert_eq!(run(&[resend], &new, 5).await, [1, 2, 3, 4, 5, 6]);
    assert_eq!(run(&[resend], &new, 7).await, [7, 8]);
}
