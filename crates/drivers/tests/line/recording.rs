//! The frames that a port records for its viewers.

use std::sync::Arc;

use a2gw_core::internal::{LineKind, TraceLine};
use a2gw_drivers::alpha2::{Alpha2, TRACE_HEADER};
use alpha2_sim::Fault;
use parking_lot::Mutex;
use tokio::time::sleep;

use crate::rig::{READ, Rig, Setup, WRITE, ms, words};

fn recordable(mut setup: Setup) -> Setup {
    setup.transport.record = Some(setup.gateway.trace_record(&setup.spec.name));
    setup
}

fn record(rig: &Rig) {
    rig.gateway.record_frames(&rig.gateway.ports()[0]);
}

/// The recorded lines that `is_wanted` picks, as a file has them.
fn lines(rig: &Rig, is_wanted: impl Fn(&TraceLine) -> bool) -> Vec<String> {
    let all = rig.gateway.recorded_lines(&rig.gateway.ports()[0], None).lines;
    all.iter()
        .map(|each| &each.line)
        .filter(|line| is_wanted(line))
        .map(|l| l.to_string())
        .collect()
}

#[tokio::test(start_paused = true)]
async fn the_record_is_what_the_trace_flag_writes() {
    let Setup { spec, transport, gateway, line } =
        recordable(Setup::new().device(0, 500, &words(3)));
    let traced = Arc::<Mutex<String>>::default();
    let sink = Arc::clone(&traced);
    let driver = Alpha2::new(transport, spec.timing.timeout)
        .traced("line", Some(Arc::new(move |line| sink.lock().push_str(&line))));
    tokio::spawn(gateway.add_port(&spec, driver));
    let port = &gateway.ports()[0];
    gateway.record_frames(port);
    for fault in [Fault::Noise, Fault::Cut, Fault::Corrupt, Fault::NakFirst] {
        line.faults(|faults| faults.plan(READ, fault));
        sleep(ms(5000)).await;
    }
    let file = gateway.recorded_trace(port);
    let timed = file.strip_prefix(TRACE_HEADER).unwrap();
    assert!(timed.starts_with("0.200 line > 02 03 40 00 05  # station 0: line check\n"), "{file}");
    let untimed = timed.split_inclusive('\n').map(|line| line.split_once(' ').unwrap().1);
    assert_eq!(untimed.collect::<String>(), *traced.lock());
}

#[tokio::test(start_paused = true)]
async fn a_recording_that_starts_within_an_exchange_shows_no_false_fault() {
    let rig = recordable(Setup::new().device(0, 0, &words(40))).settled().await;
    for _ in 0..5 {
        assert_eq!(lines(&rig, |_| true), [""; 0]);
        record(&rig);
        sleep(ms(2000)).await;
        assert!(lines(&rig, |_| true)[0].starts_with("> "));
        assert_eq!(lines(&rig, |line| line.is_fault), [""; 0]);
        sleep(ms(119_037)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn writes_silence_and_naks_are_marked() {
    let rig = recordable(Setup::new().device(0, 60_000, &["O1"])).settled().await;
    record(&rig);
    for fault in [Fault::NakFirst, Fault::Lost] {
        rig.plan(WRITE, fault);
        rig.write("O1", true).await;
        sleep(ms(10_000)).await;
    }
    let mut requests = lines(&rig, |line| line.is_write && line.kind == LineKind::Sent);
    requests.dedup();
    assert_eq!(requests, ["> 02 08 41 00 01 01 42 01 00 01 03 87 00  # station 0: write O1=on"]);
    let faults = lines(&rig, |line| line.is_fault);
    for words in ["# station 0: NAK 01", "= NAK 01", "= no answer"] {
        assert!(faults.iter().any(|line| line.contains(words)), "{words}: {faults:#?}");
    }
    assert!(!faults.iter().any(|line| line.starts_with("= ACK") || line.starts_with("= values")));
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_comes_after_its_exchange_is_a_fault() {
    let rig = recordable(Setup::new().device(0, 1000, &["O1"])).settled().await;
    record(&rig);
    rig.plan(READ, Fault::Doubled);
    sleep(ms(3000)).await;
    assert_eq!(lines(&rig, |line| line.is_fault)[0], "< 02 03 40 00 21  # station 0: complete");
}
