use std::path::Path;

use nix::sys::signal::Signal;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::clients::{Http, Modbus, hex};
use crate::process::{Process, a2gw, eventually, finish, with_timeout};

fn samples() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../config")
}

#[tokio::test]
async fn every_sample_configuration_passes_check_without_a_warning() {
    let folders = ["", "../deploy", "../deploy/container", "../packaging"];
    let entries = folders.iter().flat_map(|folder| samples().join(folder).read_dir().unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    let paths: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|e| e == "toml")).collect();
    assert!(paths.len() >= 6);
    for path in paths {
        let (status, output, errors) =
            finish(a2gw(&["check", "--config"]).arg(&path).env("HOME", ".")).await;
        let has_forecast = output.contains("load") || output.contains("nothing is polled");
        assert!(status == 0 && errors.is_empty() && has_forecast, "{path:?}: {errors}");
    }
}

#[tokio::test]
async fn check_predicts_a_lines_load_and_says_when_it_is_overloaded() {
    let mut check = a2gw(&["check", "--config", "minimal.toml"]);
    check.current_dir(samples());
    // Twenty-four bits take two frames of 44 ms and 96 bytes.
    let (_, output, _) = finish(&mut check).await;
    assert!(output.contains("load              19%") && !output.contains("overloaded"), "{output}");
    let (_, output, _) = finish(check.env("A2GW__DEVICES__PLC__POLL", "50ms")).await;
    assert!(output.contains("every 144ms") && output.contains("overloaded"), "{output}");
}

#[tokio::test]
async fn check_gives_the_bounds_of_auto_and_says_when_they_stretch() {
    let mut check = a2gw(&["check", "--config", "minimal.toml"]);
    check.current_dir(samples()).env("A2GW__DEVICES__PLC__POLL", "auto");
    let (_, output, _) = finish(&mut check).await;
    let has_bound = output.contains("poll = auto: 24 addresses at least every 3s");
    assert!(has_bound && !output.contains("overloaded"), "{output}");
    // At 300 baud, 24 bits take over 3 s.
    let (_, output, _) = finish(check.env("A2GW__PORTS__USB__BAUD", "300")).await;
    assert!(
        output.contains("every bound of \"auto\" takes") && !output.contains("every 3s"),
        "{output}"
    );
}

#[tokio::test]
async fn bad_usage_or_configuration_exits_2_and_starts_nothing() {
    for command in ["run", "check"] {
        let (status, output, errors) = finish(&mut a2gw(&[command, "--config", "none.toml"])).await;
        assert_eq!((status, &*output), (2, ""));
        assert_eq!(errors, "error: none.toml: there is no such file; check the path\n");
        assert_eq!(finish(&mut a2gw(&[command])).await.0, 2);
    }
}

#[tokio::test]
async fn an_address_in_use_exits_1_and_says_what_to_do() {
    let taken = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let (status, _, errors) = finish(&mut a2gw(&["demo", "--http", &address])).await;
    assert!(
        status == 1 && errors.contains(&address) && errors.contains("another port"),
        "{errors}"
    );
}

#[tokio::test]
async fn the_demos_plant_moves_and_answers_to_writes() {
    let mut demo =
        Process::start(&mut a2gw(&["demo", "--http", "127.0.0.1:0", "--modbus", "127.0.0.1:0"]));
    let http = Http::new(&demo.wait_for("HTTP listens on ").await);
    for tool in ["curl", "mbpoll", "mosquitto_sub"] {
        demo.wait_for(tool).await;
    }
    eventually(async || (http.get("/readyz").await.status == 200).then_some(())).await;
    let devices = http.get("/api/v1/devices").await.json();
    assert!(
        devices["devices"].as_array().unwrap().iter().filter(|d| d["online"] == true).count() == 4
    );

    let until = async |tag, holds: &dyn Fn(&serde_json::Value) -> bool| {
        eventually(async || Some(http.tag(tag).await["value"].clone()).filter(holds)).await
    };
    let first = until("flow", &|value| value.is_number()).await;
    until("flow", &|value| *value != first).await;
    until("pump", &|value| value == true).await;
    let mut modbus = Modbus::connect(&demo.wait_for("Modbus listens on ").await).await;
    modbus.expect(&[("05 0000 0000", "05 0000 0000")]).await;
    until("pump", &|value| value == false).await;

    demo.signal(Signal::SIGINT);
    assert_eq!(demo.exit_status().await, Some(0));
}

#[tokio::test]
async fn simulate_serves_the_manuals_exchange_on_tcp() {
    let arguments = ["simulate", "--listen", "127.0.0.1:0", "--set", "CW5=50", "--hold", "cw6=15"];
    let simulator = Process::start(&mut a2gw(&arguments));
    let address = simulator.wait_for("tcp://").await;
    for _ in 0..2 {
        let mut master = TcpStream::connect(&address).await.unwrap();
        master.write_all(&hex("02 0A 41 00 00 02 69 05 00 69 06 00 03 20 01")).await.unwrap();
        let mut reply = [0; 18];
        with_timeout(master.read_exact(&mut reply)).await.unwrap();
        assert_eq!(reply.to_vec(), hex("02 03 40 00 21 02 08 41 00 00 02 32 00 0F 00 03 84 00"));
    }
}

#[tokio::test]
async fn simulate_removes_its_link_and_never_replaces_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("tty");
    let mut simulator = Process::start(a2gw(&["simulate", "--pty"]).arg(&link));
    simulator.wait_for("Simulating").await;
    assert_eq!(finish(a2gw(&["simulate", "--pty"]).arg(&link)).await.0, 1);
    assert!(link.exists());
    simulator.signal(Signal::SIGTERM);
    assert_eq!((simulator.exit_status().await, link.is_symlink()), (Some(0), false));

    std::fs::write(&link, "precious").unwrap();
    assert_eq!(finish(a2gw(&["simulate", "--pty"]).arg(&link)).await.0, 1);
    assert_eq!(std::fs::read_to_string(&link).unwrap(), "precious");
}

#[tokio::test]
async fn completions_and_the_man_page_cover_the_commands() {
    for arguments in
        [&["completions", "bash"][..], &["completions", "zsh"], &["completions", "fish"], &["man"]]
    {
        let (status, output, _) = finish(&mut a2gw(arguments)).await;
        let output = output.replace("\\-", "-");
        assert!(
            status == 0 && ["modbus-map", "all-bauds", "watch"].iter().all(|w| output.contains(w))
        );
    }
}
