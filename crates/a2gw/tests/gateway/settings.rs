//! Saving, comparing and restoring a device's settings.

use std::time::Duration;

use alpha2::Value::{TimeSwitch, Word};
use alpha2_sim::{Controller, Fault};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::clients::Response;
use crate::process::eventually;
use crate::site::{QUICK_TIMEOUT, Site, address};
use crate::tokens::{bearer, token};

const PATH: &str = "/api/v1/devices/boiler/settings";
const DRY_RUN: &str = "/api/v1/devices/boiler/settings?dry_run=true";
/// With `setpoint` and `count`, these make four settings. After the start, only a request reads
/// `mode` and `morning`.
const TAGS: &str = r#"
mode = { address = "CW8", states = ["off", "auto"], writable = true, poll = "1h" }
morning = { address = "CW1", type = "time_switch", writable = true, poll = "1h" }
timer = { address = "CW9", writable = true, setting = false }
trim = { address = "clock_adjust", writable = true, poll = "1h" }
ok = { address = "K1", pulse = "100ms", writable = true }
hours = { total = { on_time = "pump" }, writable = true }
"#;
const AT_TEN: u32 = 0x800A_A501;

async fn start(more: &str, prepare: impl FnOnce(&mut Controller)) -> Site {
    Site::start_with(&format!("{TAGS}{more}"), &[], |boiler| {
        boiler.memory.set(address("CW1"), TimeSwitch(AT_TEN));
        prepare(boiler);
    })
    .await
}

async fn save(site: &Site) -> Value {
    let answer = site.http.get(PATH).await;
    assert_eq!(answer.status, 200, "{}", answer.body);
    answer.json()
}

async fn put(site: &Site, path: &str, file: &Value) -> Response {
    site.http.send("PUT", path, &file.to_string()).await
}

/// These members of each entry of a list.
fn pick(list: &Value, members: &[&str]) -> Value {
    let row = |entry: &Value| members.iter().map(|&name| entry[name].clone()).collect::<Value>();
    list.as_array().unwrap().iter().map(row).collect()
}

async fn logged_outcomes(site: &Site) -> Vec<Value> {
    let log = site.http.get("/api/v1/events").await.json();
    let writes = log["events"].as_array().unwrap().iter().filter(|event| event["type"] == "write");
    writes.map(|event| event["outcome"].clone()).collect()
}

fn three_changes() -> Value {
    json!({"settings": {"mode": "auto", "count": 7, "setpoint": 60}})
}

#[tokio::test]
async fn a_saved_file_restores_only_what_differs_even_if_the_cache_has_not_seen_it() {
    let site = start("", |_| {}).await;
    site.set("CW8", Word(1));
    let file = save(&site).await;
    let morning = site.http.tag("morning").await["value"].clone();
    let settings = json!({"setpoint": 55.0, "count": 0, "mode": "auto", "morning": morning});
    assert_eq!((&file["settings"], file.get("omitted")), (&settings, None));
    assert_eq!(
        site.http.get("/api/v1/devices/boiler").await.json()["settings"],
        json!(["setpoint", "count", "mode", "morning"])
    );
    let same = put(&site, PATH, &file).await;
    assert_eq!(
        (same.outcome(), &same.json()["differences"]),
        ((200, "confirmed".into()), &json!([]))
    );

    site.set("CW8", Word(0));
    site.set("CW9", Word(9));
    let compared = put(&site, DRY_RUN, &file).await.json();
    assert_eq!(compared["differences"], json!([{"tag": "mode", "old": "off", "new": "auto"}]));
    assert_eq!((site.writes(), logged_outcomes(&site).await), (vec![], vec![]));

    site.set("CW1", TimeSwitch(0x8903_9447));
    let restored = put(&site, PATH, &file).await.json();
    assert_eq!(
        pick(&restored["differences"], &["tag", "outcome", "value"]),
        json!([["mode", "confirmed", "auto"], ["morning", "confirmed", morning]])
    );
    assert_eq!(restored["unchanged"], json!(["setpoint", "count"]));
    assert_eq!(site.writes(), ["CW8=1", "CW1=800AA501"]);
    assert_eq!(logged_outcomes(&site).await, ["confirmed", "confirmed"]);
}

#[tokio::test]
async fn values_are_compared_as_they_would_be_written() {
    let site = start("", |_| {}).await;
    let days = ["Fri", "mon", "wed"];
    let morning =
        json!({"repeat": "weekly", "weeks": [1], "days": days, "at": "10:00", "state": true});
    let file = json!({"settings": {"setpoint": 55.04, "mode": 0, "morning": morning}});
    let report = put(&site, PATH, &file).await.json();
    assert_eq!(report["unchanged"], json!(["setpoint", "mode", "morning"]));
    assert_eq!(report["not_in_file"], json!(["count"]));
    assert!(site.writes().is_empty());
}

#[tokio::test]
async fn what_cannot_be_restored_is_named_in_the_file_and_the_rest_can_be() {
    let site = start("", |boiler| {
        boiler.unassigned.insert(address("CW6"));
        boiler.memory.set(address("CW5"), Word(950));
    })
    .await;
    let file = save(&site).await;
    for (tag, words) in [("setpoint", "holds 95.0"), ("count", "refused")] {
        assert!(file["omitted"][tag].as_str().unwrap().contains(words), "{file}");
        assert_eq!(file["settings"].get(tag), None);
    }
    site.set("CW8", Word(1));
    assert_eq!(put(&site, PATH, &file).await.json()["not_in_file"], json!(["setpoint", "count"]));

    let with_refused = put(&site, PATH, &three_changes()).await;
    assert_eq!(with_refused.outcome(), (422, "invalid".into()));
    assert_eq!(pick(&with_refused.json()["problems"], &["tag"]), json!([["count"]]));
    assert_eq!(site.writes(), ["CW8=0"]);
}

#[tokio::test]
async fn a_controller_that_has_just_fallen_silent_is_neither_saved_nor_compared() {
    let site = Site::start(&[QUICK_TIMEOUT, ("A2GW__DEVICES__BOILER__POLL", "1h")]).await;
    site.boiler(|boiler| boiler.powered = false);
    let saved = site.http.get(PATH).await;
    assert!(saved.status == 503 && saved.json().get("settings").is_none(), "{}", saved.body);
    let file = json!({"settings": {"setpoint": 55}});
    assert_eq!(put(&site, DRY_RUN, &file).await.status, 503);
    assert_eq!(put(&site, PATH, &file).await.outcome(), (503, "offline".into()));
}

#[tokio::test]
async fn an_invalid_file_has_each_problem_named_and_writes_nothing() {
    let site = start("", |_| {}).await;
    let file = r#"{"settings": {"count": 1, "mode": "auto", "cuont": 1, "setpoint": 81, "count": 2,
        "starts": 1, "enable": true, "ok": true, "timer": 1, "trim": 1, "hours": 0}}"#;
    let expected = [
        ("cuont", "did you mean `count`?"),
        ("setpoint", "write 20 to 80"),
        ("count", "twice"),
        ("starts", "not `writable`"),
        ("enable", "neither a word"),
        ("ok", "neither a word"),
        ("timer", "`setting = false`"),
        ("trim", "`setting = false`"),
        ("hours", "no address"),
    ];
    for path in [DRY_RUN, PATH] {
        let answer = site.http.send("PUT", path, file).await;
        let problems = answer.json()["problems"].as_array().unwrap().clone();
        assert_eq!((answer.status, problems.len()), (422, expected.len()), "{}", answer.body);
        for (problem, (tag, words)) in problems.iter().zip(expected) {
            let detail = problem["detail"].as_str().unwrap();
            assert!(problem["tag"] == tag && detail.contains(words), "{problem}");
        }
    }
    assert_eq!(logged_outcomes(&site).await, ["invalid"]);

    let valid = r#"{"settings": {"count": 1}}"#;
    let too_long = format!("{valid}{}", " ".repeat(256 * 1024));
    for (query, body, status, words) in [
        ("?dryrun=true", valid, 400, "`dry_run`"),
        ("?dry_run", valid, 400, "`true`"),
        ("", r#"{"settings": {"count": 1}, "dry_run": true}"#, 422, "unknown field"),
        ("", r#"{"settings": {}, "settings": {"count": 1}}"#, 422, "duplicate"),
        ("", r#"{"count": 1}"#, 422, "not a file of settings"),
        ("", r#"{"settings": {"count": 1"#, 400, "not JSON"),
        ("", &too_long, 413, "262144 bytes"),
    ] {
        let answer = site.http.send("PUT", &format!("{PATH}{query}"), body).await;
        assert!(answer.status == status && answer.body.contains(words), "{}", answer.body);
    }
    assert!(site.writes().is_empty());
}

#[tokio::test]
async fn a_file_from_another_device_or_definition_is_restored_only_through_its_plan() {
    let site = start("", |_| {}).await;
    let saved = save(&site).await;
    site.set("CW6", Word(3));
    for (pointer, value, words) in [
        ("/device", json!("pumps"), "from `pumps`"),
        ("/station", json!(2), "station 2"),
        ("/definitions/count/address", json!("CW16"), r#"`address` was "CW16" and is "CW6""#),
        ("/definitions/count/offset", json!(5), "`offset` was 5.0"),
        ("/definitions/mode/states", json!({"1": "off", "0": "auto"}), "`states` was"),
    ] {
        let mut file = saved.clone();
        *file.pointer_mut(pointer).unwrap() = value;
        let answer = put(&site, PATH, &file).await;
        assert_eq!(answer.outcome(), (409, "invalid".into()));
        assert!(answer.json()["detail"].as_str().unwrap().contains(words), "{}", answer.body);
    }

    site.reload(|text| text.replace("scale = 0.1,", "scale = 0.5, unit = '°F',")).await;
    assert_eq!(put(&site, PATH, &saved).await.status, 409);
    let compared = put(&site, DRY_RUN, &saved).await.json();
    let warning = "`setpoint` was saved with another definition: `scale` was 0.1 and is 0.5, \
                   `unit` was none and is \"°F\"";
    assert_eq!(compared["warnings"], json!([{"tag": "setpoint", "detail": warning}]));
    assert!(site.writes().is_empty());
    assert_eq!(put(&site, PATH, &compared["plan"]).await.status, 200);
    assert_eq!(site.writes(), ["CW5=110", "CW6=0"]);
}

#[tokio::test]
async fn a_plan_writes_only_what_was_compared_and_only_over_the_values_that_were_shown() {
    let site = start("", |_| {}).await;
    let file = json!({"settings": {"setpoint": 60, "count": 0, "mode": "auto"}});
    let plan = put(&site, DRY_RUN, &file).await.json()["plan"].clone();
    site.set("CW5", Word(400));
    site.set("CW6", Word(4));
    let answer = put(&site, PATH, &plan).await;
    assert!(answer.status == 409 && answer.body.contains("from 55.0 to 40.0"), "{}", answer.body);
    assert!(site.writes().is_empty());

    // Someone else has already made one of the changes.
    site.set("CW5", Word(600));
    assert_eq!(put(&site, PATH, &plan).await.status, 200);
    assert_eq!(site.writes(), ["CW8=1"]);
}

#[tokio::test]
async fn a_reader_may_save_and_compare_but_not_restore() {
    let ((secret, lines), site) = (token("viewer", "read").await, start("", |_| {}).await);
    site.reload(|text| text + &lines).await;
    let viewer = bearer(&site, &secret);
    let file = viewer.get(PATH).await.body;
    site.set("CW6", Word(3));
    assert_eq!(viewer.send("PUT", DRY_RUN, &file).await.json()["differences"][0]["old"], 3);
    assert_eq!(viewer.get("/api/v1/events").await.json()["events"], json!([]));
    assert_eq!(viewer.send("PUT", PATH, &file).await.outcome(), (403, "forbidden".into()));
    let events = viewer.get("/api/v1/events").await.json();
    assert_eq!(pick(&events["events"], &["user", "outcome"]), json!([["viewer", "forbidden"]]));
    assert!(site.writes().is_empty());
}

#[tokio::test]
async fn a_failure_stops_the_restore_and_each_tag_has_its_outcome() {
    let site = start("", |boiler| boiler.held.extend([(address("CW5"), Word(550))])).await;
    let outcomes = |answer: &Response| pick(&answer.json()["differences"], &["tag", "outcome"]);
    // A late answer does no harm, and only lets the fault after it hit the second write.
    site.line.faults(|faults| faults.delay = Duration::ZERO);
    site.fail_next_write(Fault::Late);
    site.fail_next_write(Fault::NakSecond);
    let stopped = put(&site, PATH, &three_changes()).await;
    assert_eq!(stopped.outcome(), (502, "rejected".into()));
    assert_eq!(
        outcomes(&stopped),
        json!([["setpoint", "overridden"], ["count", "rejected"], ["mode", "not_attempted"]])
    );
    assert!(stopped.body.contains("stopped at `count`, with 1 of 3 written"), "{}", stopped.body);
    assert_eq!(site.writes(), ["CW5=600", "CW6=7"]);

    let again = put(&site, PATH, &three_changes()).await;
    assert_eq!(again.outcome(), (200, "overridden".into()));
    assert_eq!(outcomes(&again), json!([["setpoint", "overridden"], ["mode", "confirmed"]]));
}

#[tokio::test]
async fn a_write_limit_that_is_reached_stops_the_restore_before_it_begins() {
    let limited = r#"last = { address = "CW20", writable = true, write_limit = "1/h" }"#;
    let site = start(limited, |_| {}).await;
    assert_eq!(put(&site, PATH, &json!({"settings": {"last": 1}})).await.status, 200);
    let answer = put(&site, PATH, &json!({"settings": {"count": 5, "last": 2}})).await;
    assert_eq!(answer.outcome(), (429, "throttled".into()));
    assert!(answer.head.contains("retry-after") && answer.body.contains("`last`"));
    assert_eq!(site.writes(), ["CW20=1"]);
}

/// A site with settings at CW10 to CW100, and a file that changes them all.
async fn with_many_settings(write_timeout: &str) -> (Site, String, Vec<String>) {
    let numbers = || 10..=100;
    let tag = |n| format!("w{n} = {{ address = 'CW{n}', writable = true, poll = '1h' }}\n");
    let tags: String = numbers().map(tag).collect();
    let timeouts = [
        ("A2GW__PORTS__CELLAR__TIMEOUT", "60s"),
        ("A2GW__PORTS__CELLAR__WRITE_TIMEOUT", write_timeout),
    ];
    let site = Site::start_with(&tags, &timeouts, |_| {}).await;
    let settings: Value = numbers().map(|n| (format!("w{n}"), n)).collect();
    let writes = numbers().map(|n| format!("CW{n}={n}")).collect();
    (site, json!({"settings": settings}).to_string(), writes)
}

#[tokio::test]
async fn a_long_restore_outlasts_the_write_timeout_and_its_caller_and_admits_no_second_one() {
    // The controller takes over 4.5 s to store these words.
    let (site, file, writes) = with_many_settings("4s").await;
    let caller = site.http.begin("PUT", PATH, &file).await;
    eventually(async || site.writes().pop()).await;
    drop(caller);
    let second = put(&site, PATH, &json!({"settings": {"count": 1}})).await;
    assert_eq!(second.outcome(), (429, "throttled".into()));
    eventually(async || (site.writes().len() == writes.len()).then_some(())).await;
    assert_eq!(site.writes(), writes);
}

#[tokio::test]
async fn a_restore_ends_with_its_right_or_its_definitions_and_does_not_claim_that_nothing_was_sent()
{
    let revoke: fn(String) -> String = |text| format!("http.anonymous = 'read'\n{text}");
    let rescale: fn(String) -> String = |text| text.replace("'CW100',", "'CW100', scale = 0.1,");
    for (change, cause) in [(revoke, "forbidden"), (rescale, "offline")] {
        let (site, file, writes) = with_many_settings("60s").await;
        let caller = site.http.begin("PUT", PATH, &file).await;
        eventually(async || site.writes().pop()).await;
        site.reload(change).await;
        let answer = Response::read(caller).await;
        assert_eq!(answer.outcome(), (504, "unknown".into()));
        let (sent, report) = (site.writes(), answer.json());
        assert_eq!(sent, writes[..sent.len()]);
        assert_eq!(report["differences"][sent.len()]["outcome"], cause);
        assert_eq!(report["differences"][writes.len() - 1]["outcome"], "not_attempted");
    }
}

#[tokio::test]
async fn a_restore_does_not_go_on_after_the_process_was_frozen() {
    let (site, file, writes) = with_many_settings("60s").await;
    let caller = site.http.begin("PUT", PATH, &file).await;
    eventually(async || site.writes().pop()).await;
    site.gateway.signal(Signal::SIGSTOP);
    // The pause is the input of this test. It is too short to make any one write late.
    tokio::time::sleep(Duration::from_secs(3)).await;
    site.gateway.signal(Signal::SIGCONT);
    let answer = Response::read(caller).await;
    assert!(answer.status == 504 && answer.body.contains("frozen"), "{}", answer.body);
    assert!(site.writes().len() < writes.len());
}

#[tokio::test]
async fn a_tag_list_has_a_column_for_the_key_and_may_keep_its_values_under_that_header() {
    let site = Site::start(&[]).await;
    let list = "Name,Address,Write,Setting,Heating\n\
                a,CW11,x,no,\nb,CW12,x,,1\nc,CW13,x,55,\nd,CB9,x,yes,\ne,clock_adjust,x,yes,\n";
    std::fs::write(site.folder.path().join("tags.csv"), list).unwrap();
    site.reload(|text| text.replace("poll = ", "tags_file = 'tags.csv'\npoll = ")).await;
    site.gateway.wait_for("neither yes nor no is ignored").await;
    site.gateway.wait_for("not saved as a setting, as it is neither a word").await;
    let file = save(&site).await;
    let mut names: Vec<_> = file["settings"].as_object().unwrap().keys().collect();
    names.sort();
    assert_eq!(names, ["b", "c", "count", "e", "setpoint"]);
}
