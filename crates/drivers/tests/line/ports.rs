//! Ports that are missing, busy or unplugged. Those on a pseudo-terminal run in real time.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use a2gw_core::{Quality, Status};
use a2gw_drivers::Endpoint;
use alpha2_sim::Pty;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, ms};

fn on_serial_port(path: &Path) -> Rig {
    let mut setup = Setup::new().device(0, 100, &["CW1"]);
    setup.transport.endpoint = Endpoint::Serial(path.into());
    setup.start()
}

fn is_offline_because(rig: &Rig, cause: &str) -> bool {
    matches!(rig.status(0), Status::Offline(detail) if detail.contains(cause))
}

#[tokio::test]
async fn a_port_is_opened_when_it_appears_and_again_after_a_replug() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tty");
    let rig = on_serial_port(&path);
    for _ in 0..2 {
        rig.until(|rig| is_offline_because(rig, "does not exist; plug the adapter in")).await;
        assert!(!rig.report().open);
        let adapter = tokio::spawn(Pty::create(&path).unwrap().serve(rig.line.clone()));
        rig.until(|rig| rig.quality(0, "CW1") == Quality::Good).await;
        adapter.abort();
    }
}

#[tokio::test]
async fn a_busy_port_says_so_and_is_taken_once_it_is_free() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tty");
    tokio::spawn(Pty::create(&path).unwrap().serve(Setup::new().line));
    let first = on_serial_port(&path);
    first.until(|rig| rig.status(0) == Status::Online).await;
    let second = on_serial_port(&path);
    second.until(|rig| is_offline_because(rig, "is busy; stop the program")).await;
    first.gateway.stop();
    second.until(|rig| rig.status(0) == Status::Online).await;
}

#[tokio::test(start_paused = true)]
async fn a_port_that_hangs_up_is_closed_at_once_and_tried_once_a_second() {
    let opened = Arc::new(AtomicU32::new(0));
    let count = Arc::clone(&opened);
    let mut setup = Setup::new().device(0, 0, &["CW1"]);
    setup.transport.endpoint = Endpoint::InProcess(Arc::new(move || {
        count.fetch_add(1, Ordering::Relaxed);
        tokio::io::duplex(64).0
    }));
    let rig = setup.start();
    // A task that spins would keep virtual time from passing.
    sleep(ms(120_000)).await;
    assert!((90..=120).contains(&opened.load(Ordering::Relaxed)));
    assert!(is_offline_because(&rig, "hung up"));
}

#[tokio::test(start_paused = true)]
async fn one_ports_trouble_does_not_delay_another() {
    let troubled = Setup::new().device(1, 0, &["CW1"]).controller(1, |c| c.powered = false).start();
    let mut setup = Setup::new().device(0, 100, &["CW1"]);
    setup.gateway = troubled.gateway.clone();
    assert_eq!(setup.settled().await.count_reads(0, "CW1", 60).await, 600);
}
