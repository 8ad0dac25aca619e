//! The commands that talk to a port themselves.

use std::path::Path;

use nix::sys::signal::Signal;
use serde_json::json;
use tempfile::TempDir;

use crate::clients::Http;
use crate::process::{Process, a2gw, eventually, finish};

const MONTHLY: &str = r#"{"repeat":"monthly","day":25,"at":"08:35","state":true}"#;

struct Bench {
    folder: TempDir,
    simulator: Process,
}

impl Bench {
    async fn start() -> Self {
        Self::with(&[]).await
    }

    async fn with(flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command =
            a2gw(&["simulate", "--pty", "tty", "--station", "2", "--link-block", "50"]);
        for value in [
            "CW5=-20",
            &format!("CW1={MONTHLY}"),
            "display=\"  Alpha XL|Простой\"",
            "clock_adjust=-2",
        ] {
            command.args(["--set", value]);
        }
        let simulator =
            Process::start(command.args(["--hold", "O1=on"]).args(flags).current_dir(&folder));
        simulator.wait_for("Simulating").await;
        Self { folder, simulator }
    }

    fn command(&self, name: &str, arguments: &[&str]) -> tokio::process::Command {
        let mut command = a2gw(&[name, "tty", "--station", "2"]);
        command.args(arguments).current_dir(&self.folder);
        command
    }

    async fn run(&self, name: &str, arguments: &[&str]) -> (i32, String, String) {
        finish(&mut self.command(name, arguments)).await
    }
}

#[tokio::test]
async fn read_prints_every_kind_of_value() {
    let bench = Bench::start().await;
    let (status, output, errors) =
        bench.run("read", &["cw05", "O1", "CW1", "clock_adjust", "display"]).await;
    let display = "\n  |  Alpha XL  |\n  |Простой     |\n  |            |\n  |            |";
    let expected = format!(
        "CW5 = -20\nO1 = true\nCW1 = {MONTHLY}\nclock_adjust = -2.0 s/d\ndisplay = {display}\n"
    );
    assert_eq!((status, output, errors), (0, expected, String::new()));

    let (status, output, errors) = bench.run("read", &["CW5", "CW60", "--json"]).await;
    let samples: Vec<serde_json::Value> =
        output.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(json!([samples[0]["value"], samples[1]["quality"]]), json!([-20, "refused"]));
    assert!(status == 1 && errors.contains("CW60"), "{errors}");
}

#[tokio::test]
async fn write_sends_once_and_prints_what_it_reads_back() {
    let bench = Bench::start().await;
    let later = MONTHLY.replace("08:35", "09:00");
    let (status, output, _) =
        bench.run("write", &["CW5=550", "CB1=ON", &format!("CW1={later}")]).await;
    assert_eq!((status, output), (0, format!("confirmed\nCW5 = 550\nCB1 = true\nCW1 = {later}\n")));
    let (status, output, _) = bench.run("write", &["O1=off", "--json"]).await;
    assert!(
        status == 0 && output.starts_with(r#"{"outcome":"overridden","values":{"O1":true}"#),
        "{output}"
    );
    assert_eq!(bench.run("write", &["clock=2030-01-02T03:04:05"]).await.0, 0);
    bench.simulator.wait_for("time: 2030-01-02T03:04:05, adjust: -8").await;
    assert_eq!(bench.simulator.lines_with("CW5 = 550").len(), 1);
}

#[tokio::test]
async fn a_bad_request_exits_2_and_a_failed_one_1() {
    let bench = Bench::start().await;
    for (command, arguments, status, words) in [
        ("write", &["CW5=1", "CW6=70000"][..], 2, "-32768 to 32767"),
        ("write", &["CW5=1", "AI1=5"], 2, "only be read"),
        ("write", &["CW5=1", "cw05=2"], 2, "twice"),
        ("write", &["CW5=1", "CW1=5"], 2, "time switch"),
        ("write", &["CW5"], 2, "CW5=550"),
        ("write", &["CW60=1"], 1, "Link Block"),
        ("read", &["run"], 2, "cannot be read"),
        ("read", &["dispaly"], 2, "`display`"),
        ("read", &["I1", "--baud", "9601"], 2, "--baud"),
    ] {
        let (actual, _, errors) = bench.run(command, arguments).await;
        assert!(actual == status && errors.contains(words), "{arguments:?}: {actual} {errors}");
    }
    assert_eq!(bench.simulator.lines_with(" = "), [""; 0]);
    for (port, words) in [("tty", "Other Com"), ("none", "does not exist")] {
        let mut silent = a2gw(&["read", port, "I1", "--timeout", "100ms"]);
        let (status, output, errors) = finish(silent.current_dir(&bench.folder)).await;
        assert!(status == 1 && output.is_empty() && errors.contains(words), "{errors}");
    }
}

#[tokio::test]
async fn watch_prints_changes_until_ctrl_c() {
    let bench = Bench::start().await;
    let mut watch =
        Process::start(&mut bench.command("read", &["M3", "O1", "--watch", "--poll", "0s"]));
    eventually(async || (watch.lines_with("M3 = true").len() >= 2).then_some(())).await;
    watch.signal(Signal::SIGINT);
    assert_eq!((watch.exit_status().await, watch.lines_with("O1 = true").len()), (Some(0), 1));
}

#[tokio::test]
async fn a_trace_is_in_the_form_that_the_codecs_tests_replay() {
    let bench = Bench::start().await;
    bench.run("read", &["CW1", "CW60", "--trace=read.trace"]).await;
    let first_exchanges = |path: &Path| {
        let text = std::fs::read_to_string(path).unwrap();
        let lines = text.lines().filter(|line| !line.starts_with('#')).take(7);
        lines.map(|line| line.split_once(' ').unwrap().1.to_owned()).collect::<Vec<_>>()
    };
    let replayed =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../alpha2/tests/traces/simulated.trace");
    assert_eq!(
        first_exchanges(&bench.folder.path().join("read.trace")),
        first_exchanges(&replayed)
    );
    assert!(
        bench.run("write", &["CB1=on", "--trace"]).await.2.contains("# station 2: write CB1=on")
    );
}

#[tokio::test]
async fn what_scan_prints_runs_as_it_is() {
    let bench = Bench::start().await;
    let (status, output, progress) = bench.run("scan", &[]).await;
    assert!(status == 0 && progress.contains("Reading station 2"), "{progress}");
    assert!(output.contains("poll = \"auto\""), "{output}");
    std::fs::write(bench.folder.path().join("found.toml"), output).unwrap();

    let mut run = a2gw(&["run", "--config", "found.toml", "--trace"]);
    let gateway =
        Process::start(run.env("A2GW__HTTP__LISTEN", "127.0.0.1:0").current_dir(&bench.folder));
    let http = Http::new(&gateway.wait_for("HTTP listens on ").await);
    let tags = eventually(async || {
        let tags = http.get("/api/v1/devices/plc").await.json()["tags"].as_object()?.clone();
        tags.values().all(|sample| sample["quality"] == "good").then_some(tags)
    })
    .await;
    assert_eq!((tags.len(), tags["CW1"]["value"].to_string()), (184 + 3, MONTHLY.into()));
    gateway.wait_for("line = values").await;
    assert_eq!((gateway.lines_with("WARN"), bench.simulator.lines_with(" = ")), (vec![], vec![]));
}

#[tokio::test]
async fn read_takes_cuts_of_the_display() {
    let bench = Bench::start().await;
    let (status, output, _) =
        bench.run("read", &["display[1,3]:text5", "display[1,1]:decimal4@Flow"]).await;
    let expected = "display[1,3]:text5 = Alpha\n\
                    display[1,1]:decimal4@Flow = null (waiting: the display shows another screen)\n";
    assert_eq!((status, output.as_str()), (1, expected));
}

#[tokio::test]
async fn a_controller_with_every_quirk_is_scanned_read_and_written() {
    let quirks = "weekday-first,bar-graph,deaf,ignore-unknown,long-ack,slow-writes";
    let bench = Bench::with(&[
        "--quirk",
        quirks,
        "--firmware",
        "2.20",
        "--deaf-time",
        "100ms",
        "--set",
        "clock=2026-12-24T18:00:00",
    ])
    .await;
    let (status, output, notes) = bench.run("scan", &[]).await;
    assert!(status == 0 && output.contains("CW5 = \"CW5\"   # -20"), "{notes}");
    assert_eq!(notes.matches("\nnote: ").count(), 3, "{notes}");
    assert!(output.contains("\nclock = ") && output.contains("ignores this command"), "{output}");

    let (status, output, notes) = bench.run("read", &["CW5", "clock_adjust"]).await;
    assert_eq!((status, output.as_str()), (0, "CW5 = -20\nclock_adjust = -2.0 s/d\n"));
    for note in ["now pauses", "length 04", "unusual order"] {
        assert_eq!(notes.matches(note).count(), 1, "{notes}");
    }
    assert_eq!(bench.run("write", &["run=off"]).await.1, "accepted\n");
    assert!(bench.run("read", &["CW5", "display"]).await.1.starts_with("CW5 = -20\n"));
}
