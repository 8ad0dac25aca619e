//! A write's permission and deadline are checked at the moment of sending.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use a2gw_core::{Caller, Input, Outcome, PendingWrite, Quality};
use alpha2::Value;
use alpha2_sim::Fault;
use serde_json::json;
use tokio::time::{Instant, advance, sleep};

use crate::rig::{READ, Rig, Setup, address, ms, words};

impl Rig {
    fn queue_as(&self, caller: &Caller, tags: &[impl AsRef<str>]) -> PendingWrite {
        let values: Vec<_> =
            tags.iter().map(|tag| (tag.as_ref(), Input::Value(json!(-7)))).collect();
        self.gateway.device("d0").unwrap().write(caller, &values)
    }
}

/// A caller, and a flag that revokes its permission to write.
fn revocable() -> (Caller, Arc<AtomicBool>) {
    let is_revoked = Arc::new(AtomicBool::new(false));
    let seen = Arc::clone(&is_revoked);
    let check = move || seen.load(Ordering::Relaxed).then_some("revoked");
    (Caller::new("test", "rig").checked_by(check), is_revoked)
}

#[tokio::test(start_paused = true)]
async fn a_right_that_ends_while_the_write_waits_sends_nothing() {
    let rig = Setup::new().device(0, 0, &words(100)).settled().await;
    let (caller, is_revoked) = revocable();
    let write = rig.queue_as(&caller, &["CW1"]);
    is_revoked.store(true, Ordering::Relaxed);
    let result = write.result().await;
    assert_eq!((result.outcome, result.detail.as_deref()), (Outcome::Forbidden, Some("revoked")));
    assert_eq!(rig.take_writes(), []);
}

#[tokio::test(start_paused = true)]
async fn a_right_that_ends_between_two_frames_stops_the_second() {
    let rig = Setup::new().device(0, 1000, &words(100)).settled().await;
    let (caller, is_revoked) = revocable();
    let write = rig.queue_as(&caller.splitting(), &words(100));
    let holds = |rig: &Rig, word| rig.controller(0, |c| c.memory.get(address(word)));
    while holds(&rig, "CW1") != Value::Word(-7) {
        sleep(ms(1)).await;
    }
    is_revoked.store(true, Ordering::Relaxed);
    let result = write.result().await;
    assert!(result.outcome == Outcome::Unknown && result.detail.unwrap().ends_with("revoked"));
    assert_eq!(holds(&rig, "CW100"), Value::Word(100));
}

#[tokio::test(start_paused = true)]
async fn a_callers_deadline_holds_in_the_queue() {
    let rig = Setup::new().device(0, 0, &["CW1"]).settled().await;
    rig.plan(READ, Fault::Unheard);
    sleep(ms(200)).await;
    let (began, caller) = (Instant::now(), Caller::new("test", "rig"));
    let result =
        rig.queue_as(&caller.expiring(began + ms(500), "too old"), &["CW1"]).result().await;
    assert_eq!((result.outcome, began.elapsed()), (Outcome::Throttled, ms(500)));
    sleep(ms(10_000)).await;
    assert_eq!(rig.take_writes(), []);
}

#[tokio::test(start_paused = true)]
async fn a_command_that_lay_unread_for_long_is_refused() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    for (age, outcome) in [(10_000, Outcome::Throttled), (5000, Outcome::Confirmed)] {
        let caller = Caller::new("test", "rig").unread_since(Instant::now() - ms(age));
        assert_eq!(rig.queue_as(&caller, &["CW1"]).result().await.outcome, outcome);
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_pause_no_old_value_is_good_and_no_buffered_command_is_sent() {
    let rig = Setup::new().device(0, 0, &["CW1"]).settled().await;
    assert_eq!(rig.gateway.last_pause(), None);
    advance(ms(30_000)).await;
    assert_eq!(rig.quality(0, "CW1"), Quality::Stale);
    let refusal = rig.write("CW1", 5).await;
    assert!(refusal.outcome == Outcome::Throttled && refusal.detail.unwrap().contains("frozen"));
    let pause = rig.gateway.last_pause().unwrap();
    assert!((ms(30_000)..=ms(30_250)).contains(&(pause.ended - pause.began)));

    sleep(ms(1500)).await;
    assert_eq!(rig.outcome("CW1", 6).await, Outcome::Confirmed);
    assert_eq!(rig.take_writes(), [(address("CW1"), Value::Word(6))]);
}

#[tokio::test(start_paused = true)]
async fn a_port_that_is_dropped_with_a_write_in_hand_still_answers_and_records_it() {
    let rig = Setup::new().device(0, 1000, &["CW1"]).settled().await;
    rig.plan(crate::rig::WRITE, Fault::Lost);
    let write = rig.queue(0, &[("CW1", json!(5))]);
    sleep(ms(1000)).await;
    rig.actor.abort();
    assert_eq!(write.result().await.outcome, Outcome::Unknown);
    assert_eq!(rig.gateway.write_counts()[&("test", "unknown")], 1);
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_that_falls_behind_learns_how_many_changes_it_has_missed() {
    let rig = Setup::new().device(0, 100, &["CW1"]).settled().await;
    let mut subscription = rig.gateway.subscribe();
    subscription.take_ready();
    for value in 1..=300 {
        rig.controller(0, |c| c.memory.set(address("CW1"), Value::Word(-value)));
        sleep(ms(300)).await;
    }
    let told = subscription.take_ready().iter().flat_map(|event| event.samples()).count();
    assert_eq!((told, subscription.take_missed()), (1, 299));
}
