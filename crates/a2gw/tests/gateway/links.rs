//! Each driver but the α2's own, from its sample configuration and its simulator through to REST,
//! Modbus and MQTT.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::broker::{Broker, Cable, Client};
use crate::clients::{Http, Modbus};
use crate::frames_page::Viewer;
use crate::process::{Process, a2gw, eventually, finish};

const FRAMES: &str = include_str!("../../../../config/frames.toml");

struct Plant {
    device: &'static str,
    simulator: Process,
    http: Http,
    modbus: Modbus,
    mqtt: Client,
    gateway: Process,
    folder: TempDir,
    _cable: Cable,
}

impl Plant {
    async fn start(sample: &str, device: &'static str, simulate: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let simulator =
            Process::start(a2gw(&["simulate", "--pty", "tty"]).args(simulate).current_dir(&folder));
        simulator.wait_for("Simulating").await;
        let broker = Broker::start().await;
        let (mqtt, cable) = (broker.client().await, Cable::to(Some(&broker)).await);
        let config = format!(
            "data_dir = '.'\nhttp.listen = '127.0.0.1:0'\n{}",
            sample.replace("/dev/ttyUSB0", "tty")
        );
        std::fs::write(folder.path().join("a2gw.toml"), config).unwrap();
        let variables = [cable.variable(), ("A2GW__MODBUS__LISTEN", "127.0.0.1:0")];
        let gateway = Process::start(
            a2gw(&["run", "-c", "a2gw.toml", "--trace"]).envs(variables).current_dir(&folder),
        );
        let http = Http::new(&gateway.wait_for("HTTP listens on ").await);
        let modbus = Modbus::connect(&gateway.wait_for("Modbus listens on ").await).await;
        mqtt.until(&format!("a2gw/{device}/status"), "online").await;
        Self { device, simulator, http, modbus, mqtt, gateway, folder, _cable: cable }
    }

    async fn until(&self, tag: &str, value: Value) {
        let path = format!("/api/v1/devices/{}/tags/{tag}", self.device);
        eventually(async || (self.http.get(&path).await.json()["value"] == value).then_some(()))
            .await;
        self.mqtt
            .until(&format!("a2gw/{}/tags/{tag}", self.device), &format!("\"value\":{value},"))
            .await;
    }

    async fn put(&self, tag: &str, value: Value) -> String {
        let path = format!("/api/v1/devices/{}/tags/{tag}", self.device);
        self.http.send("PUT", &path, &json!({ "value": value }).to_string()).await.outcome().1
    }

    async fn command(&self, tag: &str, payload: &str) {
        let topic = format!("a2gw/{}/tags/{tag}", self.device);
        self.mqtt.publish(&format!("{topic}/set"), payload).await;
        self.mqtt.until(&format!("{topic}/result"), "accepted").await;
    }

    async fn output(&self, command: &str) -> String {
        finish(a2gw(&[command, "-c", "a2gw.toml"]).current_dir(&self.folder)).await.1
    }
}

#[tokio::test]
async fn frames_as_master() {
    let more = "all = { address = 'in[0]:u32be', modbus_address = 2 }\nhalf = { address = 'in[0]:u16be', modbus_address = 4 }\n\
                letter = { address = 'out[1]:text1', writable = true, modbus_address = 11 }";
    let mut plant = Plant::start(&format!("{FRAMES}{more}"), "gm7", &["--driver", "frames"]).await;
    let mut viewer = Viewer::start(&plant.http, "line").await;
    assert_eq!(plant.put("set_level", json!(55.5)).await, "accepted");
    let write = viewer.next("write").await;
    assert!(
        write[0].starts_with("sent|05 53 4E 44 5F 46 52 41 4D 45 00 00 2B 02 04 "),
        "{write:?}"
    );
    assert!(write[1].starts_with("received|02 52 43 56 5F 46 52 41 4D 45 00 00 2B 02 03|"));
    assert_eq!(write[2], "conclusion||`ask` is answered by `answer` [00 00 2B 02]");
    plant.command("set_lamp", "ON").await;
    plant.until("level", json!(55.5)).await;
    plant.until("lamp", json!(true)).await;
    plant
        .modbus
        .expect(&[("01 0000 0001", "01 01 01"), ("10 000A 0002 04 0102 0041", "10 000A 0002")])
        .await;
    plant.until("all", json!(0x0141_0201)).await;
    // A write-only tag cannot be read, so an HMI has no value that it could write back.
    plant
        .modbus
        .expect(&[("03 0000 0005", "03 0A 0102 0000 0141 0201 0141"), ("03 000A 0001", "83 02")])
        .await;

    let check = plant.output("check").await;
    assert!(
        check.contains("send ask: 05 53 4E 44 5F 46 52 41 4D 45 00 00 00 00 04 34 37\n"),
        "{check}"
    );
    assert!(
        plant
            .output("modbus-map")
            .await
            .contains("all,in[0]:u32be,holding_register,2,40003,2,uint32_high_first,read,")
    );
}

#[tokio::test]
async fn a_reload_does_not_move_what_has_been_written_to_a_frame() {
    let plant = Plant::start(FRAMES, "gm7", &["--driver", "frames"]).await;
    assert_eq!(plant.put("set_level", json!(55.5)).await, "accepted");
    let file = plant.folder.path().join("a2gw.toml");
    let text = std::fs::read_to_string(&file).unwrap();
    std::fs::write(&file, format!("{text}again = 'in[2]:i16'")).unwrap();
    plant.gateway.signal(Signal::SIGHUP);
    plant.until("again", json!(555)).await;

    // The tag is new, so its value must come from a read after the device was renamed.
    std::fs::write(
        file,
        format!("{text}anew = 'in[2]:u16'").replace("devices.gm7", "devices.press"),
    )
    .unwrap();
    plant.gateway.signal(Signal::SIGHUP);
    let read =
        async || plant.http.get("/api/v1/devices/press/tags/anew").await.json()["value"].as_i64();
    assert_eq!(eventually(read).await, 555);
}

#[tokio::test]
async fn frames_as_slave() {
    let to_slave = [
        ("driver = \"frames\"", "driver = 'frames'\nrole = 'slave'"),
        ("poll = \"200ms\"", ""),
        ("direction = \"send\"", "direction = 'receive'"),
        ("direction = \"receive\"", "direction = 'send'\ninitial = 'FF FF FF FF'"),
        ("polled = true\ninitial", "#"),
        ("array = \"out\"", "array = 'in'"),
        ("array = \"in\"", "array = 'out'"),
    ];
    let sample = to_slave.iter().fold(FRAMES.to_owned(), |text, (old, new)| text.replace(old, new));
    let sample = format!("{sample}all = {{ address = 'in[0]:i32', modbus_address = 2 }}");
    let mut plant = Plant::start(&sample, "gm7", &["--driver", "frames", "--master"]).await;
    let mut viewer = Viewer::start(&plant.http, "line").await;
    // The master sends back the inverse of what it is told.
    assert_eq!(plant.put("set_level", json!(0)).await, "accepted");
    let [.., sent, conclusion] = &viewer.next("write").await[..] else { panic!() };
    assert!(sent.starts_with("sent|02 52 43 56 5F 46 52 41 4D 45 FF FF 00 00 03|"), "{sent}");
    assert!(conclusion.starts_with("conclusion||`ask` has come ["), "{conclusion}");
    plant.command("set_lamp", "OFF").await;
    plant.until("all", json!(-65535)).await;
    plant
        .modbus
        .expect(&[("03 0000 0004", "03 08 FFFF 0000 FFFF 0001"), ("05 000A FF00", "05 000A FF00")])
        .await;
    plant.until("lamp", json!(false)).await;

    let file = plant.http.get("/api/v1/devices/gm7/settings").await.json();
    let omitted = json!({"set_level": "it can be written, but not read"});
    assert_eq!((&file["settings"], &file["omitted"]), (&json!({}), &omitted));
}

#[tokio::test]
async fn f2_232gf() {
    let sample = include_str!("../../../../config/f2-232gf.toml");
    let mut plant = Plant::start(sample, "press", &["--driver", "f2-232gf"]).await;
    plant.until("mode", json!("run")).await;
    let mut viewer = Viewer::start(&plant.http, "line").await;
    assert_eq!(plant.put("dwell", json!(12.3)).await, "accepted");
    let write = viewer.next("write").await;
    assert!(write[0].starts_with("sent|05 31 33 30 39 35 34 32 33 31 45 "), "{write:?}");
    assert_eq!(
        write[1..],
        [r"received|06|\x06", "conclusion||ACK for the step and its constant 0954231E"]
    );
    plant.command("dwell", "4.5").await;
    plant
        .modbus
        .expect(&[
            ("03 0000 0001", "03 02 0001"),
            ("06 000A 0258", "06 000A 0258"),
            ("06 000A 0259", "86 03"),
        ])
        .await;
    for code in ["231E", "450E", "006E"] {
        plant.simulator.wait_for(&format!("step 0954 = {code}")).await;
    }
}

#[tokio::test]
async fn sms() {
    let sample = include_str!("../../../../config/sms.toml");
    let mut plant = Plant::start(sample, "cabin", &["--driver", "alpha2-sms"]).await;
    plant.until("flow", json!(18.5)).await;
    let mut viewer = Viewer::start(&plant.http, "modem").await;
    assert_eq!(plant.put("water", json!(7)).await, "accepted");
    assert!(viewer.next("write").await[0].contains("|AT+CMGS="));
    assert!(viewer.next("write").await[0].starts_with("sent||hidden"));
    plant.command("heater", "ON").await;
    plant.modbus.expect(&[("06 000A 04D1", "06 000A 04D1")]).await;
    plant.until("screen", json!("Heater on   \nFlow  61.5°C\nWater   1233\n            ")).await;
    plant
        .modbus
        .expect(&[("03 0000 0001", "03 02 0267"), ("03 01F4 0002", "03 04 0048 0065")])
        .await;
    assert_eq!(plant.simulator.lines_with("text=\"1443.").len(), 3);
    // The trace has the commands, and not the message with its password.
    plant.gateway.wait_for("AT+CMGS=").await;
    assert_eq!(plant.gateway.lines_with("0011000C91"), [""; 0]);
}
