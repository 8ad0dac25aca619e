//! Every kind of tag, on every service.

use alpha2::Value;
use alpha2_sim::Controller;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::broker::{Broker, Cable};
use crate::process::{a2gw, eventually, finish};
use crate::site::{Site, address};

const TAGS: &str = r#"
morning = { address = "CW2", type = "time_switch", writable = true }
mode = { address = "CW3", states = ["off", "auto"], writable = true, write_limit = "4/d" }
pid = { address = "CW4", type = "pid_error" }
ok = { address = "K1", pulse = "60s", writable = true }
screen = { address = "display", poll = "1s" }
clock = { address = "clock", writable = true, poll = "1h" }
adjust = { address = "clock_adjust", writable = true, poll = "1h" }
-1 = { address = "M4", label = "=HYPERLINK(\"x\"), or not" }
"#;

fn prepare(boiler: &mut Controller) {
    boiler.memory.set(address("CW2"), Value::TimeSwitch(0x8903_9447));
    boiler.memory.set(address("CW4"), Value::Word(0b1000));
    boiler.memory.display = "Alpha\nЯ".into();
    boiler.memory.clock.valid = true;
}

#[tokio::test]
async fn rest_and_mqtt_carry_each_as_json() {
    let broker = Broker::start().await;
    let (cable, client) = (Cable::to(Some(&broker)).await, broker.client().await);
    let site = Site::start_with(TAGS, &[cable.variable()], prepare).await;
    client.until("a2gw/boiler/tags/screen", r#""value":"Alpha       \nЯ           \n"#).await;
    client.until("a2gw/boiler/tags/pid", r#""value":["integral_overflow"],"raw":8"#).await;
    client.until("a2gw/status", "online").await;

    let weekly = json!({"repeat": "weekly", "weeks": [1], "days": ["mon", "wed", "fri"], "at": "10:00", "state": true});
    assert_eq!(client.set("morning", &weekly.to_string()).await["value"], weekly);
    assert_eq!(client.set("mode", "auto").await["value"], "auto");
    assert_eq!(client.set("mode", "OFF").await["value"], "off");
    site.gateway.wait_for("half of the `write_limit`").await;
    assert_eq!(client.set("clock", "now").await["outcome"], "confirmed");
    assert_eq!(site.http.put("adjust", -2.0).await.json()["value"], -2.0);
    assert_eq!(site.boiler(|boiler| boiler.memory.clock.adjust), -8);
    for (tag, value) in
        [("adjust", json!(21)), ("mode", json!("manual")), ("clock", json!("2023-02-29T00:00:00"))]
    {
        assert_eq!(site.http.put(tag, value).await.status, 422, "{tag}");
    }
    assert_eq!(site.writes(), ["CW2=800AA501", "CW3=1", "CW3=0"]);

    let definitions = &site.http.get("/api/v1/devices/boiler").await.json()["definitions"];
    assert_eq!(definitions["mode"]["states"], json!({"0": "off", "1": "auto"}));
    assert_eq!(
        json!([definitions["ok"]["label"], definitions["ok"]["pulse_ms"]]),
        json!(["OK key", 60_000])
    );
}

#[tokio::test]
async fn modbus_has_each_at_its_place_and_takes_it_only_whole() {
    let site = Site::start_with(TAGS, &[], prepare).await;
    let exchanges = [
        ("03 00CA 0002", "03 04 8903 9447"),
        ("03 00CB 0001", "03 02 9447"),
        ("03 01F4 0002", "03 04 0041 006C"),
        ("03 0200 0001", "03 02 042F"),
        ("06 00CA 800A", "86 02"),
        ("10 00CB 0002 04 800A A501", "90 02"),
        ("10 00CA 0002 04 8185 D600", "90 03"),
        ("10 00CA 0002 04 800A A501", "10 00CA 0002"),
        ("06 0002 0007", "86 03"),
        ("06 0258 07D4", "86 02"),
        ("10 0258 0005 0A 07D4 0005 001E 000A 000B", "90 02"),
        ("10 0258 0006 0C 07D4 0002 001E 000A 000B 0000", "90 03"),
        ("10 0258 0007 0E 07D4 0005 001E 000A 000B 0000 FFF8", "10 0258 0007"),
        ("03 0258 0005", "03 0A 07D4 0005 001E 000A 000B"),
        ("06 025E 0054", "86 03"),
        ("03 025E 0001", "03 02 FFF8"),
    ];
    let mut modbus = site.modbus().await;
    modbus.expect(&exchanges).await;
    assert_eq!(site.writes(), ["CW2=800AA501"]);

    site.set("M17", Value::Bit(true));
    site.until_quality("flow", "sensor_fault").await;
    modbus.expect(&[("04 0064 0001", "84 04"), ("04 044C 0001", "04 02 0006")]).await;
}

#[tokio::test]
async fn a_key_is_released_after_a_stop_and_after_a_kill() {
    let mut site = Site::start_with(TAGS, &[], prepare).await;
    for (round, signal) in [(1, Signal::SIGTERM), (2, Signal::SIGKILL)] {
        assert_eq!(site.http.put("ok", true).await.outcome(), (200, "accepted".into()));
        assert_eq!(
            site.http.get("/api/v1/devices/boiler").await.json()["owed_releases"],
            json!(["ok"])
        );
        site.gateway.signal(signal);
        site.gateway.exit_status().await;
        assert_eq!(site.writes().len(), round + 1);
        site.relaunch(&[]).await;
    }
    eventually(async || {
        (site.writes() == ["K1=true", "K1=false", "K1=true", "K1=false"]).then_some(())
    })
    .await;
}

#[tokio::test]
async fn the_map_has_both_numberings_and_keeps_text_as_text() {
    let site = Site::start_with(TAGS, &[], prepare).await;
    let mut command = a2gw(&["modbus-map", "--config", "a2gw.toml"]);
    let (status, output, _) = finish(command.current_dir(&site.folder).env("HOME", ".")).await;
    assert_eq!(status, 0);
    for row in [
        "device,unit_id,tag,address,table,protocol_address,reference,count,type,access,scale,offset,unit,quality_register,label",
        "boiler,1,setpoint,CW5,holding_register,4,40005,1,int16,read_write,0.1,0.0,,1004,",
        "boiler,1,flow,AI1,holding_register,100,40101,1,int16,read,0.5,-50.0,°C,1100,<b>Flow</b>",
        "boiler,1,flow,AI1,holding_register,3200,43201,2,float32_high_first,read,,,°C,1100,<b>Flow</b>",
        "boiler,1,morning,CW2,holding_register,202,40203,2,uint32_high_first,read_write,,,,1202,",
        "boiler,1,clock,clock,holding_register,605,40606,1,int16,read_write,,,,1600,Second",
        "boiler,1,run,run,coil,701,00702,1,bit,read_write,,,,2700,Write 1 to stop",
        "boiler,1,'-1,M4,coil,603,00604,1,bit,read,,,,2603,\"'=HYPERLINK(\"\"x\"\"), or not\"",
        "boiler,1,,,coil,900,00901,1,bit,read,,,,,Online",
    ] {
        assert!(output.lines().any(|line| line == row), "{row}\n{output}");
    }
}
