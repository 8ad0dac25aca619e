//! Tokens, the audit record, metrics and reloading.

use serde_json::json;

use crate::process::eventually;
use crate::site::Site;
use crate::tokens::{bearer, token};

#[tokio::test]
async fn with_a_token_only_health_is_open_and_roles_hold() {
    let ((viewer, viewer_lines), (hmi, hmi_lines)) =
        (token("viewer", "read").await, token("hmi", "write").await);
    let site = Site::start(&[]).await;
    let mut anonymous = site.http.websocket("").await.unwrap();
    anonymous.next_of("snapshot").await;
    site.reload(|text| text + &viewer_lines + &hmi_lines).await;
    assert_eq!(anonymous.next().await, 1008);

    let bearer = |secret: &str| bearer(&site, secret);
    for path in
        ["/api/v1/devices", "/api/v1/events", "/api/v1/openapi.json", "/api/v1/ws", "/metrics"]
    {
        for stranger in [site.http.clone(), bearer("wrong")] {
            let response = stranger.get(path).await;
            assert!(
                response.status == 401 && response.head.contains("www-authenticate: bearer"),
                "{path}"
            );
        }
    }
    assert_eq!(
        [site.http.get("/healthz").await.status, site.http.get("/readyz").await.status],
        [200; 2]
    );
    assert_eq!(site.http.put("count", 1).await.outcome(), (401, "forbidden".into()));
    assert_eq!(bearer(&viewer).put("count", 2).await.outcome(), (403, "forbidden".into()));
    assert_eq!(bearer(&hmi).put("count", 3).await.status, 200);

    let browser = site.http.with("Sec-WebSocket-Protocol", &format!("bearer, {viewer}"));
    let by_query = site.http.websocket(&format!("?access_token={hmi}")).await;
    for (socket, outcome) in [(browser.websocket("").await, "forbidden"), (by_query, "confirmed")] {
        let mut socket = socket.unwrap();
        socket.send(json!({"type": "write", "device": "boiler", "tag": "count", "value": 4})).await;
        assert_eq!(socket.next_of("result").await["outcome"], outcome);
    }
    assert_eq!(site.writes(), ["CW6=3", "CW6=4"]);
    let events = bearer(&viewer).get("/api/v1/events").await;
    let users: Vec<_> =
        events.json()["events"].as_array().unwrap().iter().map(|e| e["user"].clone()).collect();
    assert_eq!(json!(users), json!([null, "viewer", "hmi", "viewer", "hmi"]));
    assert!(!events.body.contains("a2gw_") && site.gateway.lines_with("a2gw_").is_empty());
}

#[tokio::test]
async fn named_origins_get_cors_and_every_route_works_under_the_prefix() {
    let variables =
        [("A2GW__HTTP__CORS_ORIGINS", "https://hmi.example"), ("A2GW__HTTP__BASE_PATH", "/gw/")];
    let site = Site::start(&variables).await;
    let page = site.http.with("Origin", "https://hmi.example");
    for (method, path, status) in
        [("OPTIONS", "/api/v1/ports", 204), ("GET", "/gw/api/v1/ports", 200), ("GET", "/gw/", 200)]
    {
        let response = page.send(method, path, "").await;
        assert_eq!(response.status, status, "{path}");
        assert!(response.head.contains("access-control-allow-origin: https://hmi.example"));
    }
    let foreign = site.http.with("Origin", "https://other.example").get("/gw/api/v1/ports").await;
    assert!(foreign.status == 403 && !foreign.head.contains("access-control"));
}

#[tokio::test]
async fn every_write_is_in_the_events_the_log_and_the_metrics() {
    let site = Site::start(&[("A2GW_LOG_FORMAT", "json")]).await;
    site.http.put("setpoint", 60).await;
    site.modbus()
        .await
        .expect(&[("06 0004 0262", "06 0004 0262"), ("06 0000 0001", "86 02")])
        .await;
    let events = site.http.get("/api/v1/events?after=1").await.json();
    let [written, refused] = events["events"].as_array().unwrap().as_slice() else {
        panic!("{events}")
    };
    assert_eq!(written["values"], json!([{"tag": "setpoint", "old": 60.0, "new": 61.0}]));
    assert_eq!(
        json!([written["service"], written["outcome"], refused["outcome"]]),
        json!(["modbus", "confirmed", "forbidden"])
    );
    assert!(written["origin"].as_str().unwrap().starts_with("127.0.0.1:"));

    site.gateway.wait_for("60.0 -> 61.0").await;
    let line: serde_json::Value = site.gateway.lines_with("60.0 -> 61.0")[0].parse().unwrap();
    assert_eq!(json!([line["message"], line["service"]]), json!(["write", "modbus"]));
    let metrics = site.http.get("/metrics").await.body;
    for series in [
        r#"a2gw_tag_value{device="boiler",tag="setpoint"} 61"#,
        r#"a2gw_port_open{port="cellar"} 1"#,
        r#"a2gw_service_errors_total{service="modbus"} 1"#,
        r#"a2gw_writes_total{service="http",outcome="confirmed"} 1"#,
    ] {
        assert!(metrics.lines().any(|line| line == series), "{series}\n{metrics}");
    }
}

#[tokio::test]
async fn a_reload_keeps_values_and_clients_and_a_bad_file_changes_nothing() {
    let site = Site::start(&[]).await;
    let (mut modbus, mut socket) = (site.modbus().await, site.http.websocket("").await.unwrap());
    socket.next_of("snapshot").await;

    site.reload(|text| text + "extra = \"CW9x\"\n").await;
    assert!(site.gateway.wait_for("not reloaded").await.contains("devices.boiler.tags.extra"));
    assert_eq!(site.http.put("count", 1).await.status, 200);

    site.reload(|text| text.replace("CW9x", "CW9").replace("scale = 0.5", "scale = 1")).await;
    let samples = socket.next_of("snapshot").await["samples"].take();
    assert_eq!(
        json!([samples[1]["value"], samples[1]["quality"], samples[9]["tag"]]),
        json!([173, "good", "extra"])
    );
    site.until_quality("extra", "good").await;
    modbus.expect(&[("03 0008 0001", "03 02 0000"), ("06 0005 0002", "06 0005 0002")]).await;

    // The port is unchanged this time, so its counts go on.
    let exchanges =
        async || site.http.get("/api/v1/ports").await.json()["ports"][0]["exchanges"].as_u64();
    let before = exchanges().await;
    site.reload(|text| text.replace("modbus.listen", "modbus.read_only = true\nmodbus.listen"))
        .await;
    eventually(async || (modbus.ask_unit(1, "06 0005 0002").await == "86 02").then_some(())).await;
    assert!(exchanges().await >= before);
}

#[tokio::test]
async fn a_reload_turns_modbus_off_and_on_and_moves_it() {
    const LISTEN: &str = "modbus.listen = \"127.0.0.1:0\"";
    let site = Site::start(&[]).await;
    let first = site.gateway.wait_for("Modbus listens on ").await;
    site.reload(|text| text.replace(LISTEN, "# off")).await;
    assert!(tokio::net::TcpStream::connect(&first).await.is_err());

    let taken = std::net::TcpListener::bind("127.0.0.2:0").unwrap();
    let on_taken = format!("modbus.listen = \"{}\"", taken.local_addr().unwrap());
    site.reload(|text| text.replace("# off", &on_taken)).await;
    let is_working = async || {
        site.http.get("/api/v1/status").await.json()["components"]["modbus"]["working"].as_bool()
    };
    eventually(async || (is_working().await == Some(false)).then_some(())).await;

    site.reload(|text| text.replace(&on_taken, "modbus.listen = \"127.0.0.3:0\"")).await;
    site.gateway.wait_for("Modbus listens on 127.0.0.3").await;
    site.modbus().await.expect(&[("03 0004 0001", "03 02 0226")]).await;
    assert_eq!(is_working().await, Some(true));
}

#[tokio::test]
async fn a_page_that_a_token_let_in_gains_nothing_when_the_tokens_go() {
    let ((secret, lines), site) = (token("viewer", "read").await, Site::start(&[]).await);
    site.reload(|text| text + &lines).await;
    let page = site.http.with("Origin", "https://other.example");
    let mut socket = page.websocket(&format!("?access_token={secret}")).await.unwrap();
    socket.next_of("snapshot").await;
    site.reload(|text| text.replace(&lines, "")).await;
    assert_eq!(socket.next().await, 1008);
    site.gateway.wait_for("the last token is gone").await;
}

#[tokio::test]
async fn a_reload_keeps_the_write_counts_and_reports_a_release_that_no_port_will_send() {
    let site = Site::start(&[("A2GW__DEVICES__BOILER__TAGS__COUNT__WRITE_LIMIT", "1/d")]).await;
    assert_eq!(site.http.put("count", 1).await.status, 200);
    std::fs::create_dir(site.folder.path().join("releases")).unwrap();
    std::fs::write(site.folder.path().join("releases/oldtty.0.K1"), "").unwrap();
    site.reload(|text| text + "extra = \"CW9\"\n").await;
    assert!(site.gateway.wait_for("no port has").await.ends_with("oldtty.0.K1"));
    site.until_quality("extra", "good").await;
    assert_eq!(site.http.put("count", 2).await.outcome(), (429, "throttled".into()));
}
