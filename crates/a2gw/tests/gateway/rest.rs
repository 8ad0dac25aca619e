use alpha2::Value;
use alpha2_sim::Fault;
use serde_json::json;
use tokio::net::TcpStream;

use crate::clients::{Response, tag_path};
use crate::process::eventually;
use crate::site::{QUICK_TIMEOUT, Site};

const TAGS: &str = "/api/v1/devices/boiler/tags";

#[tokio::test]
async fn devices_tags_and_ports_can_be_read() {
    let site = Site::start(&[]).await;
    let mut flow = site.http.tag("flow").await;
    let time = flow["time"].take();
    assert!(time.as_str().is_some_and(|time| time.len() == 24 && time.ends_with('Z')), "{time}");
    let expected = json!({"device": "boiler", "tag": "flow", "value": 61.5, "raw": 223,
        "quality": "good", "time": null});
    assert_eq!(flow, expected);

    let response = site.http.get("/api/v1/devices").await;
    assert!(response.head.contains("cache-control: no-store"));
    let boiler = &response.json()["devices"][0];
    assert_eq!([&boiler["name"], &boiler["online"]], [&json!("boiler"), &json!(true)]);
    assert_eq!(boiler["tags"]["pump"]["value"], true);
    assert_eq!(boiler["tags"]["starts"]["value"], -20);
    let setpoint = json!({"address": "CW5", "type": "word", "readable": true, "writable": true, "min": 20.0, "max": 80.0, "step": 0.1});
    assert_eq!(boiler["definitions"]["setpoint"], setpoint);
    assert!(boiler["periods_ms"]["flow"].as_u64() >= Some(100), "{boiler}");
    assert_eq!(boiler["periods_ms"].get("run"), None);

    let port = &site.http.get("/api/v1/ports").await.json()["ports"][0];
    assert!(port["open"] == true && port["exchanges"].as_u64() > Some(0), "{port}");
    for path in ["/", "/healthz", "/readyz"] {
        assert_eq!(site.http.get(path).await.status, 200, "{path}");
    }
}

#[tokio::test]
async fn a_definition_has_a_role_only_if_its_tag_has_one() {
    let tags = r#"
        door = "EI1"
        screen = "display"
        time = "clock"
        less = { address = "K4", pulse = "1s", writable = true }
    "#;
    let site = Site::start_with(tags, &[], |_| {}).await;
    let definitions = &site.http.get("/api/v1/devices/boiler").await.json()["definitions"];
    for (tag, role) in [
        ("door", "input"),
        ("pump", "output"),
        ("screen", "display"),
        ("time", "clock"),
        ("run", "run"),
        ("less", "key_minus"),
    ] {
        assert_eq!(definitions[tag]["role"], role, "{tag}");
    }
    assert_eq!(definitions["enable"].get("role"), None);
}

#[tokio::test]
async fn a_write_shows_in_the_next_read_on_any_service() {
    let site = Site::start(&[("A2GW__DEVICES__BOILER__POLL", "1h")]).await;
    let response = site.http.put("setpoint", 55.1).await;
    assert_eq!(
        (response.status, &*response.body),
        (200, r#"{"outcome":"confirmed","value":55.1}"#)
    );
    assert_eq!(site.http.tag("setpoint").await["value"], 55.1);
    site.modbus().await.expect(&[("03 0004 0001", "03 02 0227")]).await;
    for word in [-32768, -1, 32767] {
        assert_eq!(site.http.put("count", word).await.json()["value"], word);
    }
    assert_eq!(site.writes(), ["CW5=551", "CW6=-32768", "CW6=-1", "CW6=32767"]);
}

#[tokio::test]
async fn a_patch_is_checked_whole_and_answered_with_every_value() {
    let site = Site::start(&[]).await;
    let response = site.http.send("PATCH", TAGS, r#"{"enable": true, "setpoint": 81}"#).await;
    assert_eq!(response.outcome(), (422, "invalid".into()));
    let response = site.http.send("PATCH", TAGS, r#"{"enable": true, "setpoint": 80}"#).await;
    let expected = json!({"outcome": "confirmed", "values": {"enable": true, "setpoint": 80.0}});
    assert_eq!(response.json(), expected);
    assert_eq!(site.writes(), ["CB1=true", "CW5=800"]);
}

#[tokio::test]
async fn bad_input_gets_a_problem_and_sends_nothing() {
    let site = Site::start(&[]).await;
    let setpoint = tag_path("setpoint");
    let huge = format!(r#"{{"value": 55{}}}"#, " ".repeat(70_000));
    for (method, path, body, status, words) in [
        ("PUT", &*setpoint, r#"{"value": 5"#, 400, "not JSON"),
        ("PUT", &setpoint, "", 400, "not JSON"),
        ("PUT", &setpoint, "55", 422, r#"{"value": 55}"#),
        ("PUT", &setpoint, r#"{"vaule": 55}"#, 422, "`value`"),
        ("PUT", &setpoint, r#"{"value": 55, "value": 56}"#, 422, "`value`"),
        ("PUT", &setpoint, r#"{"value": "55"}"#, 422, "a number"),
        ("PUT", &setpoint, r#"{"value": 19.9}"#, 422, "20 to 80"),
        ("PUT", &setpoint, &huge, 413, "65536"),
        ("PUT", &tag_path("pump"), r#"{"value": true}"#, 403, "writable = true"),
        ("PUT", &tag_path("setpiont"), r#"{"value": 55}"#, 404, "did you mean `setpoint`?"),
        ("PATCH", TAGS, "{}", 422, "nothing to write"),
        ("PATCH", TAGS, r#"{"count": 1, "count": 2}"#, 422, "twice"),
        ("PATCH", TAGS, r#"{"count": 1, "x": 2}"#, 404, "no tag `x`"),
        ("GET", "/api/v1/devices/boilr", "", 404, "did you mean `boiler`?"),
        ("GET", "/api/v1/devices/%FF", "", 404, "UTF-8"),
        ("GET", "/api/v2", "", 404, "no such route"),
        ("GET", "/api/v1/ws", "", 400, "WebSocket client"),
        ("POST", &setpoint, r#"{"value": 55}"#, 405, "method"),
    ] {
        let response = site.http.send(method, path, body).await;
        let problem = response.json();
        assert_eq!((response.status, &problem["status"]), (status, &json!(status)), "{problem}");
        assert!(response.head.contains("content-type: application/problem+json"));
        assert!(problem["detail"].as_str().unwrap().contains(words), "{problem}");
        assert_eq!(problem["outcome"].is_string(), matches!(method, "PUT" | "PATCH"), "{problem}");
    }
    assert_eq!(site.writes(), [""; 0]);
}

#[tokio::test]
async fn each_outcome_has_its_status() {
    let site = Site::start(&[]).await;
    assert_eq!(site.http.put("burner", true).await.outcome(), (200, "overridden".into()));
    assert_eq!(site.http.put("run", true).await.outcome(), (200, "accepted".into()));
    site.fail_next_write(Fault::NakSecond);
    assert_eq!(site.http.put("count", 1).await.outcome(), (502, "rejected".into()));
    site.fail_next_write(Fault::Lost);
    assert_eq!(site.http.put("count", 2).await.outcome(), (504, "unknown".into()));
}

#[tokio::test]
async fn a_write_that_cannot_be_sent_in_time_is_throttled() {
    let site = Site::start(&[("A2GW__PORTS__CELLAR__WRITE_TIMEOUT", "500ms")]).await;
    let late = async {
        site.write_in_flight().await;
        site.http.put("count", 2).await
    };
    let (late, _) = tokio::join!(biased; late, site.http.put("count", 1));
    assert_eq!((late.outcome(), site.writes()), ((429, "throttled".into()), vec!["CW6=1".into()]));
}

#[tokio::test]
async fn a_dead_controller_is_offline_until_it_returns() {
    let site = Site::start(&[QUICK_TIMEOUT]).await;
    site.boiler(|boiler| boiler.powered = false);
    site.until_quality("flow", "offline").await;
    let boiler = site.http.get("/api/v1/devices/boiler").await.json();
    assert!(boiler["online"] == false && boiler["detail"].as_str().unwrap().contains("Other Com"));
    assert_eq!(boiler["tags"]["flow"]["value"], 61.5);
    assert_eq!(site.http.put("count", 1).await.outcome(), (503, "offline".into()));
    assert_eq!(
        [site.http.get("/readyz").await.status, site.http.get("/healthz").await.status],
        [503, 200]
    );

    site.set("AI1", Value::Word(100));
    site.boiler(|boiler| boiler.powered = true);
    site.until_quality("flow", "good").await;
    assert_eq!(
        (site.http.tag("flow").await["value"].as_f64(), site.writes().len()),
        (Some(0.0), 0)
    );
}

#[tokio::test]
async fn a_client_that_hangs_up_withdraws_its_unsent_write() {
    let site = Site::start(&[]).await;
    let hang_up = async {
        site.write_in_flight().await;
        drop(site.http.begin("PUT", &tag_path("count"), r#"{"value": 2}"#).await);
    };
    tokio::join!(biased; hang_up, site.http.put("count", 1));
    assert_eq!(site.http.put("count", 3).await.status, 200);
    assert_eq!(site.writes(), ["CW6=1", "CW6=3"]);
}

#[tokio::test]
async fn a_page_of_another_site_cannot_switch_a_pump() {
    let site = Site::start(&[("A2GW__HTTP__HOSTS", "gateway.local")]).await;
    for foreign in [
        site.http.with("Origin", "https://example.com"),
        site.http.with("Origin", "null"),
        site.http.with("Host", "gateway.local:8080").with("Origin", "http://gateway.local"),
        site.http.with("Host", "example.com").with("Origin", "http://example.com"),
    ] {
        assert_eq!(foreign.put("enable", true).await.status, 403);
        assert!(foreign.websocket("").await.is_err());
    }
    assert_eq!(site.writes(), [""; 0]);
    let own = site.http.with("Host", "Gateway.local:80").with("Origin", "http://gateway.local:80");
    assert_eq!(own.put("enable", true).await.status, 200);
}

#[tokio::test]
async fn anonymous_callers_can_be_kept_to_reading() {
    let site = Site::start(&[("A2GW__HTTP__ANONYMOUS", "read")]).await;
    assert_eq!(site.http.put("enable", true).await.outcome(), (403, "forbidden".into()));
}

#[tokio::test]
async fn too_many_connections_get_a_quick_refusal() {
    let site = Site::start(&[]).await;
    let mut idle = Vec::new();
    for _ in 0..=260 {
        idle.push(TcpStream::connect(&site.http.address).await.unwrap());
    }
    let refusal = Response::read(idle.pop().unwrap()).await;
    assert!(refusal.status == 503 && refusal.json()["detail"].is_string());
    drop(idle);
    eventually(async || (site.http.get("/healthz").await.status == 200).then_some(())).await;
}

#[tokio::test]
async fn preconditions_limits_and_versions_are_answered_as_the_rfcs_say() {
    let site = Site::start(&[("A2GW__DEVICES__BOILER__TAGS__COUNT__WRITE_LIMIT", "1/h")]).await;
    // RFC 9110, 13.1.1 and 13.1.2.
    for (name, value, read) in [("If-Match", "\"v1\"", 412), ("If-None-Match", "*", 304)] {
        let conditional = site.http.with(name, value);
        assert_eq!(conditional.put("count", 1).await.outcome(), (412, "invalid".into()));
        assert_eq!(conditional.put("nothing", 1).await.status, 404);
        assert_eq!(conditional.get("/api/v1/devices").await.status, read);
    }
    assert_eq!(site.http.with("If-Match", "*").put("count", 2).await.status, 200);
    assert_eq!(site.writes(), ["CW6=2"]);

    let throttled = site.http.put("count", 3).await;
    let wait = throttled.head.lines().find_map(|line| line.strip_prefix("retry-after: "));
    assert!((3500..=3600).contains(&wait.unwrap().parse::<u32>().unwrap()), "{}", throttled.head);

    // RFC 6455, 4.4.
    let upgrade = site.http.with("Upgrade", "websocket").with("Connection", "upgrade");
    let upgrade = upgrade.with("Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA==");
    let refusal = upgrade.with("Sec-WebSocket-Version", "25").get("/api/v1/ws").await;
    assert!(refusal.status == 400 && refusal.head.contains("sec-websocket-version: 13"));
}
