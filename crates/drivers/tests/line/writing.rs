//! A write's validation, its place in the queue, its retries and its outcome.

use std::sync::Arc;

use a2gw_core::{Caller, Input, Outcome, Quality, Raw, Scaling, Status};
use a2gw_drivers::Endpoint;
use alpha2::Value;
use alpha2_sim::{Action, Fault};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};

use crate::rig::{LINE_CHECK, READ, Rig, Setup, WRITE, address, ms, words};

/// One device that is polled so rarely that a test sees only what its writes cause.
async fn quiet() -> Rig {
    Setup::new()
        .device(0, 3_600_000, &["CW1", "CW2", "CW5", "O1", "I1", "AI1", "run"])
        .tag("I1", |_, options| options.writable = false)
        .tag("CW5", |_, options| {
            options.scaling = Scaling::new(0.1, 0.0).unwrap();
            (options.min, options.max) = (Some(20.0), Some(80.0));
        })
        .settled()
        .await
}

/// Keeps the actor in one exchange for the next two seconds.
async fn occupy(rig: &Rig) -> a2gw_core::PendingWrite {
    rig.line.faults(|faults| faults.delay = ms(2000));
    rig.plan(WRITE, Fault::Late);
    let first = rig.queue(0, &[("CW2", json!(-2))]);
    sleep(ms(10)).await;
    first
}

/// Keeps the queue from ever being empty.
async fn flood(rig: &Rig) {
    let writer = async |on: bool| loop {
        rig.write("CB1", on).await;
    };
    tokio::join!(writer(true), writer(false), writer(true));
}

#[tokio::test(start_paused = true)]
async fn a_write_is_scaled_sent_and_answered_after_its_read_back() {
    let rig = quiet().await;
    let result = rig.write("CW5", 55.1).await;
    assert_eq!(json!(result), json!({"outcome": "confirmed", "value": 55.1}));
    assert_eq!(rig.sample(0, "CW5").value(), 55.1);
    assert_eq!(rig.take_writes(), [(address("CW5"), Value::Word(551))]);
}

#[tokio::test(start_paused = true)]
async fn each_queued_write_is_recorded_with_the_value_that_it_replaces() {
    let rig = quiet().await;
    for write in [10, 20, 30].map(|value| rig.queue(0, &[("CW1", json!(value))])) {
        write.result().await;
    }
    let old: Vec<_> =
        rig.gateway.events(0).iter().map(|e| json!(e)["values"][0]["old"].clone()).collect();
    assert_eq!(old, [1, 10, 20]);
}

#[tokio::test(start_paused = true)]
async fn a_bit_that_the_program_drives_is_overridden() {
    let rig = quiet().await;
    rig.controller(0, |controller| controller.held.insert(address("O1"), Value::Bit(false)));
    let result = json!(rig.write("O1", true).await);
    assert_eq!((&result["outcome"], &result["value"]), (&json!("overridden"), &json!(false)));
}

#[tokio::test(start_paused = true)]
async fn run_is_accepted_and_has_no_value() {
    let rig = quiet().await;
    assert_eq!(rig.outcome("run", false).await, Outcome::Accepted);
    assert!(!rig.controller(0, |controller| controller.running));
    assert_eq!((rig.sample(0, "run").raw, rig.quality(0, "run")), (None, Quality::Good));
    rig.controller(0, |controller| controller.program_error = true);
    assert_eq!(rig.outcome("run", true).await, Outcome::Rejected);
}

#[tokio::test(start_paused = true)]
async fn what_fails_its_check_sends_nothing() {
    let rig = quiet().await;
    for (tag, value, outcome) in [
        ("CW5", json!(80.1), Outcome::Invalid),
        ("CW5", json!("55"), Outcome::Invalid),
        ("CW5", json!(true), Outcome::Invalid),
        ("CW1", json!(1.6), Outcome::Invalid),
        ("CW1", json!(null), Outcome::Invalid),
        ("O1", json!(2), Outcome::Invalid),
        ("nothing", json!(1), Outcome::Invalid),
        ("CW2", json!(2), Outcome::Invalid),
        ("run", json!(false), Outcome::Invalid),
        ("I1", json!(true), Outcome::Forbidden),
        ("AI1", json!(1), Outcome::Forbidden),
    ] {
        let result = rig.queue(0, &[("CW2", json!(1)), (tag, value)]).result().await;
        assert_eq!(result.outcome, outcome, "{tag}");
        assert!(result.detail.unwrap().contains(tag));
    }
    let device = rig.gateway.device("d0").unwrap();
    let caller = Caller::new("test", "here");
    let raw = |word| [("CW5", Input::Raw(Raw::Word(word)))];
    assert_eq!(device.write(&caller, &raw(801)).result().await.outcome, Outcome::Invalid);
    let denied = caller.denied(Some("read only"));
    assert_eq!(device.write(&denied, &raw(500)).result().await.outcome, Outcome::Forbidden);
    assert!(rig.take_log().is_empty());
}

#[tokio::test(start_paused = true)]
async fn one_request_is_one_frame_and_no_edge_is_dropped() {
    let rig = quiet().await;
    let writes = [
        rig.queue(0, &[("O1", json!(true)), ("CW1", json!(-1))]),
        rig.queue(0, &[("O1", json!(false))]),
        rig.queue(0, &[("O1", json!(true))]),
    ];
    for write in writes {
        assert_eq!(write.result().await.outcome, Outcome::Confirmed);
    }
    let frames = rig.take_log().into_iter().filter_map(|served| match served.action {
        Action::Wrote(values) => Some(values.into_iter().map(|(_, value)| value).collect()),
        _ => None,
    });
    let (on, off) = (Value::Bit(true), Value::Bit(false));
    assert_eq!(frames.collect::<Vec<Vec<_>>>(), [vec![on, Value::Word(-1)], vec![off], vec![on]]);
}

#[tokio::test(start_paused = true)]
async fn more_than_a_frame_is_split_only_for_a_caller_who_allows_it() {
    let tags = words(100);
    let rig = Setup::new().device(0, 2000, &tags).settled().await;
    let inputs: Vec<_> = tags.iter().map(|tag| (tag.as_str(), Input::Value(json!(-7)))).collect();
    let (device, caller) = (rig.gateway.device("d0").unwrap(), Caller::new("test", "here"));
    assert_eq!(device.write(&caller, &inputs[..50]).result().await.outcome, Outcome::Invalid);
    let result = device.write(&caller.splitting(), &inputs).result().await;
    assert_eq!((result.outcome, result.values.len()), (Outcome::Confirmed, 100));
    assert_eq!(rig.take_writes().len(), 100);
}

#[tokio::test(start_paused = true)]
async fn a_write_is_the_next_exchange_and_waits_a_quarter_of_a_full_frame_at_most() {
    let rig = Setup::new().device(0, 2000, &words(100)).settled().await;
    let mut rng = fastrand::Rng::with_seed(1);
    for value in 1000..1150 {
        sleep(ms(rng.u64(300..1000))).await;
        rig.take_log();
        let asked = Instant::now();
        assert_eq!(rig.outcome("CW1", value).await, Outcome::Confirmed);
        let next = rig.take_log().into_iter().find(|served| served.began > asked - ms(1)).unwrap();
        assert!(matches!(next.action, Action::Wrote(_)) || next.began <= asked, "{next:?}");
    }
    assert!(rig.report().worst_write_wait.unwrap() <= ms(471) / 4);
    assert!(rig.report().refresh_time.unwrap() < ms(2020));
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_writes_does_not_starve_polling() {
    let rig = Setup::new().device(0, 1000, &["CW1", "CB1"]).settled().await;
    tokio::select! {
        count = rig.count_reads(0, "CW1", 60) => assert!(count >= 59, "{count}"),
        () = flood(&rig) => {}
    }
}

#[tokio::test(start_paused = true)]
async fn the_queue_is_bounded_and_what_waits_too_long_is_never_sent() {
    let rig = quiet().await;
    let first = occupy(&rig).await;
    let mut writes: Vec<_> = (0..65).map(|n| rig.queue(0, &[("CW1", json!(100 + n))])).collect();
    let overflow = writes.pop().unwrap().result().await;
    assert!(overflow.outcome == Outcome::Throttled && overflow.detail.unwrap().contains("64"));
    let mut outcomes = vec![first.result().await.outcome];
    for write in writes {
        outcomes.push(write.result().await.outcome);
    }
    let sent = outcomes.iter().take_while(|&&outcome| outcome == Outcome::Confirmed).count();
    assert!(sent < 15 && outcomes[sent..].iter().all(|&outcome| outcome == Outcome::Throttled));
    sleep(ms(60_000)).await;
    assert_eq!(rig.take_writes().len(), sent);
}

#[tokio::test(start_paused = true)]
async fn a_deadline_is_kept_while_the_line_is_busy() {
    let mut setup = Setup::new().device(0, 3_600_000, &["CW1", "CW2"]);
    setup.spec.timing.write_timeout = ms(500);
    let rig = setup.settled().await;
    let _first = occupy(&rig).await;
    let asked = Instant::now();
    assert_eq!((rig.outcome("CW1", 0).await, asked.elapsed()), (Outcome::Throttled, ms(500)));
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_has_gone_withdraws_only_what_is_unsent() {
    let rig = quiet().await;
    let begun = occupy(&rig).await;
    drop((begun, rig.queue(0, &[("CW1", json!(-1))])));
    sleep(ms(60_000)).await;
    assert_eq!(rig.take_writes(), [(address("CW2"), Value::Word(-2))]);
    assert_eq!(rig.sample(0, "CW2").value(), -2);
}

#[tokio::test(start_paused = true)]
async fn a_write_that_was_answered_offline_is_never_sent() {
    let rig = quiet().await;
    rig.controller(0, |controller| controller.powered = false);
    let unanswered = rig.queue(0, &[("CW1", json!(-1))]);
    sleep(ms(6000)).await;
    let queued = rig.queue(0, &[("CW2", json!(-2))]);
    assert_eq!(unanswered.result().await.outcome, Outcome::Unknown);
    assert_eq!(queued.result().await.outcome, Outcome::Offline);
    assert_eq!(rig.outcome("O1", true).await, Outcome::Offline);
    rig.controller(0, |controller| controller.powered = true);
    sleep(ms(600_000)).await;
    assert_eq!((rig.status(0), rig.take_writes()), (Status::Online, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_write_with_no_sound_answer_is_unknown_and_is_not_repeated() {
    for fault in [Fault::Lost, Fault::Late, Fault::LateResult, Fault::Cut, Fault::Corrupt] {
        let rig = quiet().await;
        rig.plan(WRITE, fault);
        assert_eq!(rig.outcome("CW1", -1).await, Outcome::Unknown, "{fault:?}");
        assert_eq!(rig.quality(0, "CW1"), Quality::Stale);
        assert!(rig.until(|rig| rig.sample(0, "CW1").value() == -1).await < ms(3000));
        assert_eq!(rig.take_writes().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_nak_01_in_place_of_complete_is_followed_by_another_try() {
    let rig = quiet().await;
    rig.plan(WRITE, Fault::NakFirst);
    assert_eq!(rig.outcome("CW1", -1).await, Outcome::Confirmed);
    assert_eq!(rig.take_writes().len(), 1);

    (0..3).for_each(|_| rig.plan(WRITE, Fault::NakFirst));
    assert_eq!(rig.outcome("CW1", -2).await, Outcome::Rejected);
    assert_eq!(rig.take_writes(), []);

    rig.until(|rig| rig.quality(0, "CW1") == Quality::Good).await;
    for value in 10..30 {
        rig.plan(WRITE, Fault::NakSecond);
        assert_eq!(rig.outcome("CW1", value).await, Outcome::Rejected);
        assert_eq!(rig.take_writes().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_nak_the_cache_shows_what_was_applied() {
    let rig = quiet().await;
    rig.controller(0, |controller| controller.write_protected = true);
    let result = rig.queue(0, &[("O1", json!(true)), ("CW1", json!(-1))]).result().await;
    assert_eq!(result.outcome, Outcome::Rejected);
    assert!(result.detail.unwrap().contains("write protection"));
    assert_eq!(
        [rig.sample(0, "O1").value(), rig.sample(0, "CW1").value()],
        [json!(true), json!(1)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_lost_read_back_is_accepted_and_the_old_value_is_not_shown_as_good() {
    let rig = quiet().await;
    rig.plan(READ, Fault::Lost);
    assert_eq!(rig.outcome("CW1", -1).await, Outcome::Accepted);
    assert_eq!(rig.quality(0, "CW1"), Quality::Stale);
    assert!(rig.until(|rig| rig.sample(0, "CW1").value() == -1).await < ms(500));
}

#[tokio::test(start_paused = true)]
async fn stopping_finishes_the_exchange_in_flight_and_answers_the_queue() {
    let rig = quiet().await;
    let (in_flight, queued) = (occupy(&rig).await, rig.queue(0, &[("CW1", json!(-1))]));
    rig.gateway.stop();
    assert_eq!(queued.result().await.outcome, Outcome::Offline);
    assert_eq!(rig.outcome("O1", true).await, Outcome::Offline);
    assert_eq!(in_flight.result().await.outcome, Outcome::Confirmed);
    rig.until(|rig| rig.actor.is_finished()).await;
    assert_eq!((rig.quality(0, "CW2"), rig.take_writes().len()), (Quality::Offline, 1));
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_writes_does_not_starve_probes_or_the_search_for_a_refusal() {
    let rig =
        Setup::new().device(0, 3_600_000, &["CB1"]).device(1, 1000, &words(4)).settled().await;
    rig.controller(1, |controller| controller.powered = false);
    let checks = async {
        rig.until(|rig| rig.report().timeouts == 1).await;
        rig.controller(1, |controller| {
            controller.powered = true;
            controller.unassigned.insert(address("CW4"));
        });
        assert!(rig.until(|rig| rig.quality(1, "CW4") == Quality::Refused).await < ms(8000));
        assert!(rig.count_reads(1, "CW1", 20).await >= 19);
    };
    tokio::select! {
        () = checks => {}
        () = flood(&rig) => {}
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_still_being_prepared_is_not_sent_after_a_stop() {
    let rig = quiet().await;
    assert_eq!(rig.outcome("run", false).await, Outcome::Accepted);
    // A line check has to come between two writes.
    rig.controller(0, |controller| controller.scan = ms(1500));
    let write = rig.queue(0, &[("run", json!(true))]);
    sleep(ms(500)).await;
    rig.gateway.stop();
    assert_eq!(write.result().await.outcome, Outcome::Offline);
    assert!(!rig.controller(0, |controller| controller.running));
}

#[tokio::test(start_paused = true)]
async fn a_pause_does_not_carry_a_write_past_its_deadline() {
    let mut setup = Setup::new().device(0, 3_600_000, &["CB1"]);
    (setup.transport.pause, setup.spec.timing.write_timeout) = (ms(1000), ms(300));
    let rig = setup.settled().await;
    assert_eq!(rig.outcome("CB1", true).await, Outcome::Confirmed);
    assert_eq!(rig.outcome("CB1", false).await, Outcome::Throttled);
    assert_eq!(rig.take_writes().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_nak_to_the_line_check_before_a_write_costs_no_timeout() {
    let rig = quiet().await;
    assert_eq!(rig.outcome("run", true).await, Outcome::Accepted);
    rig.plan(LINE_CHECK, Fault::NakFirst);
    let asked = Instant::now();
    assert_eq!(rig.outcome("O1", true).await, Outcome::Confirmed);
    assert!(asked.elapsed() < ms(200) && rig.report().naks == 1);
}

#[tokio::test(start_paused = true)]
async fn a_nak_01_beside_a_complete_proves_nothing() {
    const ACK: &[u8] = &[2, 3, 0x40, 0, 6];
    let nak_then_complete: &[u8] = &[2, 4, 0x40, 0, 0x15, 1, 2, 3, 0x40, 0, 0x21, 2, 3, 0x40, 0, 6];
    for reply in [nak_then_complete, &[2, 3, 0x40, 0, 0x23, 2, 4, 0x40, 0, 0x15, 1]] {
        let (sender, mut commands) = tokio::sync::mpsc::unbounded_channel();
        let mut setup = Setup::new().device(0, 1000, &["run"]);
        setup.transport.endpoint = Endpoint::InProcess(Arc::new(move || {
            let ((master, mut peer), sender) = (tokio::io::duplex(64), sender.clone());
            tokio::spawn(async move {
                while let Ok(size @ 1..) = peer.read(&mut [0; 64]).await {
                    let answer =
                        if size == 5 { ACK } else { sender.send(()).map(|()| reply).unwrap() };
                    peer.write_all(answer).await.unwrap();
                }
            });
            master
        }));
        assert_eq!(setup.settled().await.outcome("run", true).await, Outcome::Unknown);
        assert!(commands.try_recv().is_ok() && commands.try_recv().is_err());
    }
}
