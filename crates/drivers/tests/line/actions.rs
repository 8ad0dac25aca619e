//! The expected values come from "Actions" in docs/equipment.md.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use a2gw_core::internal::{ActionStep, ActionTag};
use a2gw_core::{Caller, Input, LoggedEvent, Outcome, Quality, Raw, Status, TagOptions};
use a2gw_drivers::alpha2::Target;
use alpha2::Value;
use alpha2_sim::{Action, Fault, Served};
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, WRITE, address, ms, words};

type Step = ActionStep<Target>;

fn frame(values: &[(&str, i64)]) -> Step {
    let raw = |at: &str, value| {
        if at.starts_with("CW") { Raw::Word(value) } else { Raw::Bit(value == 1) }
    };
    Step::Frame(values.iter().map(|&(at, value)| (at.parse().unwrap(), raw(at, value))).collect())
}

fn stop() -> Vec<Step> {
    vec![frame(&[("CW13", 30000), ("CW14", 30000), ("CB3", 0), ("CB4", 0)])]
}

/// CB2 on, a pause, and then CW15 = 0.
fn two_steps(pause: u64) -> Vec<Step> {
    vec![frame(&[("CB2", 1)]), Step::Pause(ms(pause)), frame(&[("CW15", 0)])]
}

impl Setup {
    /// Adds an action to the device that was added last.
    fn action(mut self, name: &str, steps: Vec<Step>) -> Self {
        let action =
            ActionTag { name: name.parse().unwrap(), steps, options: TagOptions::default() };
        self.spec.devices.last_mut().unwrap().actions.push(action);
        self
    }
}

/// The frames that were stored, each as `CW5=1 CB1=true`.
fn frames(log: &[Served]) -> Vec<String> {
    let text = |(address, value): &(alpha2::Address, Value)| match value {
        Value::Bit(on) => format!("{address}={on}"),
        Value::Word(word) => format!("{address}={word}"),
        Value::TimeSwitch(bits) => format!("{address}={bits:08X}"),
    };
    let frame = |served: &Served| match &served.action {
        Action::Wrote(values) => Some(values.iter().map(text).collect::<Vec<_>>().join(" ")),
        _ => None,
    };
    log.iter().filter_map(frame).collect()
}

fn logged_outcomes(rig: &Rig) -> Vec<Outcome> {
    let outcome =
        |event| if let LoggedEvent::Write(write) = event { Some(write.outcome) } else { None };
    rig.gateway.events(0).into_iter().filter_map(outcome).collect()
}

#[tokio::test(start_paused = true)]
async fn a_stop_is_one_frame_in_the_order_written_and_is_never_skipped() {
    let rig =
        Setup::new().device(0, 1000, &["CW13", "CW14"]).action("stop", stop()).settled().await;
    for _ in 0..2 {
        assert_eq!(rig.outcome("stop", true).await, Outcome::Accepted);
    }
    assert_eq!(rig.outcome("stop", false).await, Outcome::Accepted);
    assert_eq!(frames(&rig.take_log()), ["CW13=30000 CW14=30000 CB3=false CB4=false"; 2]);
}

#[tokio::test(start_paused = true)]
async fn the_tags_on_its_addresses_are_read_before_it_is_answered() {
    let setup = Setup::new().device(0, 3_600_000, &["CB3"]).action("stop", stop());
    let rig =
        setup.controller(0, |c| c.memory.set(address("CB3"), Value::Bit(true))).settled().await;
    assert_eq!(rig.sample(0, "CB3").value(), true);
    rig.write("stop", true).await;
    assert_eq!(rig.sample(0, "CB3").value(), false);
}

#[tokio::test(start_paused = true)]
async fn a_pause_keeps_its_length_on_a_saturated_line_and_beside_other_actions() {
    let setup = Setup::new().device(0, 0, &words(100));
    let rig = setup.action("one", two_steps(100)).action("two", two_steps(100)).settled().await;
    let pending = ["one", "two"].map(|name| rig.queue(0, &[(name, json!(true))]));
    for write in pending {
        assert_eq!(write.result().await.outcome, Outcome::Accepted);
    }
    let mut log = rig.take_log();
    assert_eq!(frames(&log), ["CB2=true", "CW15=0", "CB2=true", "CW15=0"]);
    log.retain(|served| matches!(served.action, Action::Wrote(_)));
    for pair in log.chunks(2) {
        // The first frame's own exchange takes about 45 ms.
        let gap = pair[1].began - pair[0].began;
        assert!((ms(130)..ms(170)).contains(&gap), "{gap:?}");
    }
    assert_eq!(logged_outcomes(&rig), [Outcome::Accepted; 2]);
}

#[tokio::test(start_paused = true)]
async fn a_long_pause_holds_up_neither_polling_nor_a_stop() {
    let setup = Setup::new().device(0, 500, &["CW1"]).action("stop", stop());
    let rig = setup.action("slow", two_steps(50_000)).settled().await;
    let slow = tokio::spawn(rig.queue(0, &[("slow", json!(true))]).result());
    assert!(rig.count_reads(0, "CW1", 10).await >= 19);
    assert_eq!(rig.outcome("stop", true).await, Outcome::Accepted);
    assert_eq!(rig.outcome("slow", true).await, Outcome::Throttled);
    assert_eq!(slow.await.unwrap().outcome, Outcome::Accepted);
    assert_eq!(frames(&rig.take_log()), ["CW13=30000 CW14=30000 CB3=false CB4=false", "CW15=0"]);
}

#[tokio::test(start_paused = true)]
async fn many_short_pauses_do_not_starve_a_stop() {
    let mut steps = vec![frame(&[("CB1", 1)])];
    (0..15).for_each(|_| steps.extend([Step::Pause(ms(300)), frame(&[("CB1", 1)])]));
    let setup = Setup::new().device(0, 500, &["CW1"]).action("stop", stop());
    let rig = setup.action("blink", steps).settled().await;
    let _blink = rig.queue(0, &[("blink", json!(true))]);
    assert_eq!(rig.outcome("stop", true).await, Outcome::Accepted);
    assert!(rig.report().worst_write_wait.unwrap() < ms(1300));
}

#[tokio::test(start_paused = true)]
async fn once_begun_it_is_finished_without_its_caller_or_its_permission() {
    let rig = Setup::new().device(0, 500, &["CW1"]).action("slow", two_steps(5000)).settled().await;
    let is_revoked = Arc::new(AtomicBool::new(false));
    let check = Arc::clone(&is_revoked);
    let caller = Caller::new("test", "rig")
        .checked_by(move || check.load(Ordering::Relaxed).then_some("revoked"));
    let device = rig.gateway.device("d0").unwrap();
    let pending = device.write(&caller, &[("slow", Input::Value(json!(true)))]);
    sleep(ms(1000)).await;
    drop(pending);
    is_revoked.store(true, Ordering::Relaxed);
    sleep(ms(10_000)).await;
    assert_eq!(frames(&rig.take_log()), ["CB2=true", "CW15=0"]);
    assert_eq!(logged_outcomes(&rig), [Outcome::Accepted]);
}

#[tokio::test(start_paused = true)]
async fn a_failed_step_ends_it_and_is_named() {
    let mut steps = two_steps(100);
    steps.push(frame(&[("CB9", 1)]));
    let setup = Setup::new().device(0, 500, &["CW1"]).action("shade", steps);
    let rig = setup.controller(0, |c| c.write_protected = true).settled().await;
    let result = rig.write("shade", true).await;
    assert_eq!(result.outcome, Outcome::Rejected);
    assert!(result.detail.unwrap().starts_with("`shade` ended at step 3, { CW15 = 0 }, after"));

    rig.plan(WRITE, Fault::LateResult);
    let result = rig.write("shade", true).await;
    assert_eq!(result.outcome, Outcome::Unknown);
    assert!(result.detail.unwrap().starts_with("`shade` ended at step 1, { CB2 = true }: sent"));
    sleep(ms(20_000)).await;
    assert_eq!(frames(&rig.take_log()), ["CB2=true"; 2]);
}

#[tokio::test(start_paused = true)]
async fn an_outage_ends_it_even_if_the_controller_is_back_before_the_next_step() {
    let rig =
        Setup::new().device(0, 500, &["CW1"]).action("slow", two_steps(50_000)).settled().await;
    let slow = tokio::spawn(rig.queue(0, &[("slow", json!(true))]).result());
    sleep(ms(1000)).await;
    rig.controller(0, |c| c.powered = false);
    rig.until(|rig| rig.quality(0, "CW1") == Quality::Offline).await;
    rig.controller(0, |c| c.powered = true);
    rig.until(|rig| rig.quality(0, "CW1") == Quality::Good).await;
    sleep(ms(60_000)).await;
    assert_eq!(slow.await.unwrap().outcome, Outcome::Unknown);
    assert_eq!(frames(&rig.take_log()), ["CB2=true"]);
}

#[tokio::test(start_paused = true)]
async fn a_stop_of_the_gateway_lets_a_short_pause_end_and_gives_up_a_long_one() {
    for (pause, outcome, sent) in [(1500, Outcome::Accepted, 2), (9000, Outcome::Unknown, 1)] {
        let setup = Setup::new().device(0, 500, &["CW1"]).action("slow", two_steps(pause));
        let rig = setup.settled().await;
        let slow = tokio::spawn(rig.queue(0, &[("slow", json!(true))]).result());
        sleep(ms(500)).await;
        rig.gateway.stop();
        assert_eq!(slow.await.unwrap().outcome, outcome);
        assert_eq!(frames(&rig.take_log()).len(), sent);
    }
}

#[tokio::test(start_paused = true)]
async fn no_step_is_sent_if_a_later_one_would_write_a_word_to_a_time_switch() {
    let setup = Setup::new().device(0, 500, &[""; 0]).action("shade", two_steps(100));
    let switch = Value::TimeSwitch(0x80FB_E301);
    let rig = setup.controller(0, |c| c.memory.set(address("CW15"), switch)).settled().await;
    assert_eq!((rig.status(0), rig.quality(0, "shade")), (Status::Online, Quality::Good));
    let result = rig.write("shade", true).await;
    assert_eq!(result.outcome, Outcome::Invalid);
    assert!(result.detail.unwrap().ends_with("has another type of value at CW15"));
    assert_eq!(frames(&rig.take_log()), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn a_write_limit_counts_whole_actions_and_an_action_goes_alone() {
    let mut setup = Setup::new().device(0, 500, &["CW1"]).action("shade", two_steps(100));
    setup.spec.devices[0].actions[0].options.write_limit = "2/h".parse().ok();
    let rig = setup.settled().await;
    let together = rig.queue(0, &[("shade", json!(true)), ("CW1", json!(5))]);
    assert_eq!(together.result().await.outcome, Outcome::Invalid);
    for outcome in [Outcome::Accepted, Outcome::Accepted, Outcome::Throttled] {
        assert_eq!(rig.outcome("shade", true).await, outcome);
    }
    assert_eq!(frames(&rig.take_log()).len(), 4);
}
