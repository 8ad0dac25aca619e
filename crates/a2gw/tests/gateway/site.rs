//! A gateway with one boiler.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use alpha2::{Address, Station, Value};
use alpha2_sim::{Action, Controller, Fault, Line, Pty};
use nix::sys::signal::Signal;
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::sync::Notify;

use crate::clients::{Http, Modbus};
use crate::process::{Process, a2gw, eventually, with_timeout};

const CONFIGURATION: &str = r#"
http.listen = "127.0.0.1:0"
modbus.listen = "127.0.0.1:0"

[ports.cellar]
path = "tty"
write_timeout = "60s"

[devices.boiler]
port = "cellar"
poll = "100ms"

[devices.boiler.tags]
pump = "O1"
flow = { address = "AI1", scale = 0.5, offset = -50, unit = "°C", label = "<b>Flow</b>" }
setpoint = { address = "CW5", scale = 0.1, min = 20, max = 80, writable = true }
count = { address = "CW6", writable = true }
starts = "CW7"
enable = { address = "CB1", writable = true }
boost = { address = "CB2", writable = true }
burner = { address = "O2", writable = true }
run = { address = "run", writable = true }
"#;

/// For a test that waits for a timeout, and that a spurious timeout under load cannot break.
pub(crate) const QUICK_TIMEOUT: (&str, &str) = ("A2GW__PORTS__CELLAR__TIMEOUT", "400ms");

pub(crate) fn address(text: &str) -> Address {
    text.parse().unwrap()
}

pub(crate) struct Site {
    pub(crate) gateway: Process,
    pub(crate) http: Http,
    pub(crate) line: Line,
    pub(crate) folder: TempDir,
    writes: Arc<Mutex<Vec<(Address, Value)>>>,
    written: Arc<Notify>,
}

impl Site {
    /// Starts with these environment variables, and waits for the boiler to answer.
    pub(crate) async fn start(variables: &[(&str, &str)]) -> Self {
        Self::start_with("", variables, |_| {}).await
    }

    /// Like [`Self::start`], but appends `more` to the configuration, whose last table is the
    /// boiler's tags, and lets `prepare` set up the controller.
    pub(crate) async fn start_with(
        more: &str,
        variables: &[(&str, &str)],
        prepare: impl FnOnce(&mut Controller),
    ) -> Self {
        let mut boiler = Controller::new(Station::default());
        boiler.memory.set(address("O1"), Value::Bit(true));
        for (target, word) in [("AI1", 223), ("CW5", 550), ("CW7", -20)] {
            boiler.memory.set(address(target), Value::Word(word));
        }
        boiler.held.insert(address("O2"), Value::Bit(false));
        prepare(&mut boiler);
        let line = Line::new(9600, [boiler]).in_bursts(16);
        let (writes, written) = (Arc::<Mutex<Vec<_>>>::default(), Arc::new(Notify::new()));
        let (log, notify) = (Arc::clone(&writes), Arc::clone(&written));
        line.observe(move |served| {
            if let Action::Wrote(values) = served.action {
                log.lock().extend(values);
                notify.notify_one();
            }
        });

        let folder = tempfile::tempdir().unwrap();
        tokio::spawn(Pty::create(&folder.path().join("tty")).unwrap().serve(line.clone()));
        std::fs::write(folder.path().join("a2gw.toml"), format!("{CONFIGURATION}{more}")).unwrap();
        let (gateway, http) = launch(folder.path().into(), variables).await;
        Self { gateway, http, line, folder, writes, written }
    }

    /// Starts the gateway again, once it has ended.
    pub(crate) async fn relaunch(&mut self, variables: &[(&str, &str)]) {
        self.gateway.exit_status().await;
        (self.gateway, self.http) = launch(self.folder.path().into(), variables).await;
    }

    /// Changes the configuration, and waits until the gateway has dealt with the signal.
    pub(crate) async fn reload(&self, change: impl FnOnce(String) -> String) {
        let before = self.gateway.lines_with("reloaded").len();
        self.begin_reload(change);
        eventually(async || (self.gateway.lines_with("reloaded").len() > before).then_some(()))
            .await;
    }

    pub(crate) fn begin_reload(&self, change: impl FnOnce(String) -> String) {
        let path = self.folder.path().join("a2gw.toml");
        std::fs::write(&path, change(std::fs::read_to_string(&path).unwrap())).unwrap();
        self.gateway.signal(Signal::SIGHUP);
    }

    pub(crate) async fn modbus(&self) -> Modbus {
        Modbus::connect(&self.gateway.wait_for("Modbus listens on ").await).await
    }

    pub(crate) fn boiler<T>(&self, visit: impl FnOnce(&mut Controller) -> T) -> T {
        self.line.controller(Station::default(), visit).unwrap()
    }

    pub(crate) fn set(&self, target: &str, value: Value) {
        self.boiler(|boiler| boiler.memory.set(address(target), value));
    }

    pub(crate) fn fail_next_write(&self, fault: Fault) {
        self.line.faults(|faults| faults.plan(0x01, fault));
    }

    /// Makes the next write occupy the line for two seconds, and waits until that write has begun.
    pub(crate) async fn write_in_flight(&self) {
        self.line.faults(|faults| faults.delay = Duration::from_secs(2));
        self.fail_next_write(Fault::LateResult);
        with_timeout(self.written.notified()).await;
    }

    /// All that the controller has stored, as `CW5=551`.
    pub(crate) fn writes(&self) -> Vec<String> {
        let text = |(address, value): &(Address, Value)| match value {
            Value::Bit(on) => format!("{address}={on}"),
            Value::Word(word) => format!("{address}={word}"),
            Value::TimeSwitch(bits) => format!("{address}={bits:08X}"),
        };
        self.writes.lock().iter().map(text).collect()
    }

    /// Sets the tag `starts` to each value in turn, and waits until the gateway has read it.
    pub(crate) async fn set_starts(&self, values: impl IntoIterator<Item = i16>) {
        for value in values {
            self.set("CW7", Value::Word(value));
            eventually(async || (self.http.tag("starts").await["value"] == value).then_some(()))
                .await;
        }
    }

    /// The values of `starts` that are safe on disk, once they end with `last`. A sample that is
    /// not `good` is given as its quality.
    pub(crate) async fn recorded_starts(&self, last: i16) -> Vec<serde_json::Value> {
        eventually(async || {
            let page = self.http.get("/api/v1/devices/boiler/tags/starts/history").await.json();
            let shown = |s: &serde_json::Value| {
                s[if s["quality"] == "good" { "value" } else { "quality" }].clone()
            };
            let values: Vec<_> = page["samples"].as_array()?.iter().map(shown).collect();
            (values.last()? == last).then_some(values)
        })
        .await
    }

    pub(crate) async fn until_quality(&self, tag: &str, quality: &str) {
        eventually(async || (self.http.tag(tag).await["quality"] == quality).then_some(())).await;
    }
}

async fn launch(folder: PathBuf, variables: &[(&str, &str)]) -> (Process, Http) {
    let mut command = a2gw(&["run", "--config", "a2gw.toml"]);
    command.env("STATE_DIRECTORY", &folder).current_dir(folder).envs(variables.iter().copied());
    let gateway = Process::start(&mut command);
    let http = Http::new(&gateway.wait_for("HTTP listens on ").await);
    eventually(async || {
        let device = http.get("/api/v1/devices/boiler").await.json();
        let mut samples = device["tags"].as_object().unwrap().values();
        samples.all(|s| s["quality"] != "waiting" && s["quality"] != "offline").then_some(())
    })
    .await;
    (gateway, http)
}
