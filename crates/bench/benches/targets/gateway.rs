//! The binary under test.

use std::fmt::Write;
use std::process::Stdio;

use a2gw_core::Interval;
use alpha2::Address;
use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use tokio::time::{Duration, sleep};

use crate::plant::Plant;

/// A configuration. Port n is `pn`, and its station s is the device `pnds`.
pub(crate) struct Setup {
    pub(crate) text: String,
    ports: usize,
    devices: usize,
}

impl Setup {
    pub(crate) fn new() -> Self {
        Self { text: "http.listen = \"127.0.0.1:0\"\n".into(), ports: 0, devices: 0 }
    }

    /// Call this, `history` and `mqtt` before any `port`, as they add top-level keys.
    pub(crate) fn modbus(mut self) -> Self {
        self.text += "modbus.listen = \"127.0.0.1:0\"\n";
        self
    }

    pub(crate) fn history(mut self) -> Self {
        self.text += "history = {}\n";
        self
    }

    pub(crate) fn mqtt(mut self, broker_port: u16) -> Self {
        let url = format!("mqtt://127.0.0.1:{broker_port}");
        let _ = writeln!(self.text, "mqtt = {{ url = {url:?}, home_assistant = true }}");
        self
    }

    pub(crate) fn port(mut self, plant: &Plant) -> Self {
        self.ports += 1;
        let _ = writeln!(self.text, "[ports.p{}]\npath = {:?}", self.ports, plant.path);
        self
    }

    /// Adds a device to the last port. Its tags are named by their addresses.
    pub(crate) fn device(mut self, station: u8, poll: &str, addresses: &[Address]) -> Self {
        self.devices += 1;
        let (port, unit) = (self.ports, self.devices);
        let _ = writeln!(
            self.text,
            "[devices.p{port}d{station}]\nport = \"p{port}\"\nstation = {station}\n\
             modbus_unit = {unit}\npoll = \"{poll}\""
        );
        for address in addresses {
            let writable = address.area().is_writable();
            let _ = writeln!(
                self.text,
                "tags.{address} = {{ address = \"{address}\", writable = {writable} }}"
            );
        }
        self
    }

    /// Adds the formulas `f0`, `f1` and so on to the last device.
    pub(crate) fn formulas(mut self, count: usize, formula: impl Fn(usize) -> String) -> Self {
        for number in 0..count {
            let _ = writeln!(self.text, "tags.f{number}.formula = {:?}", formula(number));
        }
        self
    }

    pub(crate) fn command(&self, name: &str, folder: &TempDir) -> Result<Command> {
        std::fs::write(folder.path().join("a2gw.toml"), &self.text)?;
        let mut command = Command::new(std::env::var("A2GW").context("run scripts/bench")?);
        command.args([name, "--config", "a2gw.toml"]).current_dir(folder);
        command.env("STATE_DIRECTORY", folder.path()).stdin(Stdio::null()).kill_on_drop(true);
        Ok(command)
    }

    /// The refresh time that `a2gw check` prints, in seconds.
    pub(crate) async fn predicted_refresh(&self) -> Result<f64> {
        let folder = tempfile::tempdir()?;
        let output = String::from_utf8(self.command("check", &folder)?.output().await?.stdout)?;
        let time = output.lines().find_map(|line| line.trim().strip_prefix("refresh time"));
        let time: Interval = time.context("no prediction")?.parse().map_err(anyhow::Error::msg)?;
        Ok(time.0.as_secs_f64())
    }

    pub(crate) async fn start(&self) -> Result<Gateway> {
        self.start_in(tempfile::tempdir()?).await
    }

    /// Starts the gateway with `folder` as its `data_dir`.
    pub(crate) async fn start_in(&self, folder: TempDir) -> Result<Gateway> {
        let log = std::fs::File::create(folder.path().join("log"))?;
        let child = self.command("run", &folder)?.stderr(log).spawn()?;
        let mut gateway = Gateway { child, folder, http: String::new() };
        gateway.http = gateway.wait_for_log("HTTP listens on ").await?;
        Ok(gateway)
    }
}

pub(crate) struct Gateway {
    child: Child,
    folder: TempDir,
    pub(crate) http: String,
}

impl Gateway {
    /// Waits for a line of the log, and returns what follows `words` in it.
    pub(crate) async fn wait_for_log(&mut self, words: &str) -> Result<String> {
        loop {
            let log = std::fs::read_to_string(self.folder.path().join("log"))?;
            if let Some((rest, _)) =
                log.split_once(words).and_then(|(_, rest)| rest.split_once('\n'))
            {
                return Ok(rest.to_owned());
            }
            ensure!(self.child.try_wait()?.is_none(), "a2gw has ended: {log}");
            sleep(Duration::from_millis(20)).await;
        }
    }

    /// Writes over REST, on a new connection.
    pub(crate) async fn put(&self, device: &str, tag: &str, value: i16) -> Result<()> {
        let body = format!("{{\"value\": {value}}}");
        let request = format!(
            "PUT /api/v1/devices/{device}/tags/{tag} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        );
        let result = self.send(&request).await?;
        ensure!(result.contains("confirmed"), "{result}");
        Ok(())
    }

    pub(crate) async fn get(&self, route: &str) -> Result<String> {
        self.send(&format!("GET /api/v1/{route} HTTP/1.0\r\n\r\n")).await
    }

    /// Sends an HTTP request, and returns the response's body.
    async fn send(&self, request: &str) -> Result<String> {
        let (mut stream, mut response) = (TcpStream::connect(&self.http).await?, String::new());
        stream.write_all(request.as_bytes()).await?;
        stream.read_to_string(&mut response).await?;
        Ok(response.split_once("\r\n\r\n").context("no body")?.1.into())
    }

    /// The seconds that the gateway's threads have spent on a processor.
    pub(crate) fn processor_time(&self) -> Result<f64> {
        let mut nanos = 0.0;
        for thread in std::fs::read_dir(self.proc("task")?)? {
            let stats = std::fs::read_to_string(thread?.path().join("schedstat"))?;
            nanos += stats.split(' ').next().unwrap_or_default().parse::<f64>()?;
        }
        Ok(nanos / 1e9)
    }

    /// The peak resident memory, in MB.
    pub(crate) fn peak_memory(&self) -> Result<f64> {
        self.megabytes("VmHWM:")
    }

    pub(crate) fn memory(&self) -> Result<f64> {
        self.megabytes("VmRSS:")
    }

    /// The resident memory that is not mapped from a file, in MB. It leaves out the code.
    pub(crate) fn data_memory(&self) -> Result<f64> {
        self.megabytes("RssAnon:")
    }

    fn megabytes(&self, key: &'static str) -> Result<f64> {
        let status = std::fs::read_to_string(self.proc("status")?)?;
        let line = status.lines().find_map(|line| line.strip_prefix(key)).context(key)?;
        Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0 / 1e6)
    }

    fn proc(&self, name: &str) -> Result<String> {
        Ok(format!("/proc/{}/{name}", self.child.id().context("a2gw has ended")?))
    }
}
