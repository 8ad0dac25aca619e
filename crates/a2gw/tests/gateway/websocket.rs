use alpha2::Value;
use serde_json::json;

use crate::process::with_timeout;
use crate::site::{QUICK_TIMEOUT, Site};

#[tokio::test]
async fn a_snapshot_is_followed_by_changes_of_value_and_quality() {
    let site = Site::start(&[QUICK_TIMEOUT]).await;
    let mut all = site.http.websocket("?tags=boiler/*").await.unwrap();
    assert_eq!(all.next_of("snapshot").await["samples"].as_array().unwrap().len(), 9);

    let mut flow = site.http.websocket("?tags=boiler/flow").await.unwrap();
    let mut next = async || {
        let message = flow.next().await;
        let [sample] = message["samples"].as_array().unwrap().as_slice() else {
            panic!("{message}")
        };
        json!([message["type"], sample["tag"], sample["value"], sample["quality"]])
    };
    assert_eq!(next().await, json!(["snapshot", "flow", 61.5, "good"]));
    site.set("CW7", Value::Word(1));
    site.set("AI1", Value::Word(60));
    assert_eq!(next().await, json!(["update", "flow", -20.0, "good"]));
    site.boiler(|boiler| boiler.powered = false);
    assert_eq!(next().await, json!(["update", "flow", -20.0, "stale"]));
    assert_eq!(next().await, json!(["update", "flow", -20.0, "offline"]));
}

#[tokio::test]
async fn a_write_gets_its_update_and_then_its_result() {
    let site = Site::start(&[]).await;
    let mut socket = site.http.websocket("").await.unwrap();
    socket.next_of("snapshot").await;
    let write =
        json!({"type": "write", "id": "a", "device": "boiler", "tag": "count", "value": -1});
    socket.send(write).await;
    assert_eq!(socket.next().await["samples"][0]["value"], -1);
    let result = json!({"type": "result", "id": "a", "outcome": "confirmed", "value": -1});
    assert_eq!(socket.next().await, result);
}

#[tokio::test]
async fn bad_messages_are_answered_and_send_nothing() {
    let site = Site::start(&[]).await;
    let mut socket = site.http.websocket("").await.unwrap();
    let write = |device, tag, value: serde_json::Value| {
        json!({"type": "write", "id": 7, "device": device, "tag": tag, "value": value}).to_string()
    };
    for (message, id, outcome, words) in [
        ("{".to_owned(), json!(null), "invalid", "send {"),
        (r#"{"type": "read", "id": 7}"#.to_owned(), json!(7), "invalid", "`write`"),
        (write("boilr", "count", json!(1)), json!(7), "invalid", "`boiler`"),
        (write("boiler", "cont", json!(1)), json!(7), "invalid", "`count`"),
        (write("boiler", "count", json!(1.5)), json!(7), "invalid", "whole number"),
        (write("boiler", "pump", json!(true)), json!(7), "forbidden", "writable"),
    ] {
        socket.send(message).await;
        let result = socket.next_of("result").await;
        assert_eq!((&result["id"], &result["outcome"]), (&id, &json!(outcome)));
        assert!(result["detail"].as_str().unwrap().contains(words), "{result}");
    }
    socket.send(" ".repeat(17_000)).await;
    assert_eq!(socket.next().await, 1008);
    assert!(site.http.websocket("?tags=boiler/flwo").await.is_err());
    assert_eq!(site.writes(), [""; 0]);
}

#[tokio::test]
async fn a_client_that_stops_reading_delays_no_one_and_is_dropped() {
    let site = Site::start(&[]).await;
    let mut stalled = site.http.websocket("").await.unwrap();
    let mut reading = site.http.websocket("?tags=boiler/starts").await.unwrap();
    // Each refusal repeats its id, which soon fills every buffer on the way back.
    let flood = async {
        let message = json!({"id": "x".repeat(15_000)});
        while stalled.try_send(&message).await.is_ok() {}
    };
    let follow = async {
        for value in 1.. {
            site.set("CW7", Value::Word(value));
            assert_eq!(reading.next_of("update").await["samples"][0]["value"], value);
        }
    };
    tokio::select! {
        () = with_timeout(flood) => {}
        () = follow => {}
    }
    let metrics = site.http.get("/metrics").await.body;
    assert!(metrics.contains("a2gw_service_errors_total{service=\"websocket\"} 1\n"), "{metrics}");
    assert_eq!(site.http.put("count", 1).await.status, 200);
}
