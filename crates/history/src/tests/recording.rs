//! Recording through edits of the configuration, steps of the clock and a queue that overflows.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Interval, Scaling, TagOptions};
use jiff::Timestamp;
use serde_json::json;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use super::rig::{Rig, eventually};
use crate::clock::ClockWatch;
use crate::shared::Shared;
use crate::writer_thread::Message;

const DAY: i64 = 86_400;

fn plain() -> TagOptions {
    TagOptions::default()
}

fn scaled(scale: f64, unit: &str) -> TagOptions {
    let mut options = plain();
    (options.scaling, options.unit) = (Scaling::new(scale, 0.0).unwrap(), Some(unit.into()));
    options
}

#[tokio::test]
async fn the_history_follows_the_address_through_renames_and_swaps() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1]).await;
    rig.set(2, [20]).await;
    rig.configure([("b", 1, plain()), ("a", 2, plain())]);
    rig.set(1, [2]).await;
    rig.set(2, [21]).await;
    rig.stop().await;

    // While it is stopped, the device is renamed, and CW1 takes the name of a tag that is removed.
    rig.device = "e";
    rig.configure([("a", 1, plain())]);
    rig.start().await;
    rig.set(1, [3]).await;
    let numbers = |values: serde_json::Value| {
        let mut all: Vec<_> =
            values.as_array().unwrap().iter().filter_map(|v| v.as_i64()).collect();
        all.dedup();
        all
    };
    assert_eq!(numbers(rig.values("a", 3).await), [1, 2, 3]);
    assert_eq!(rig.history().definitions(rig.select("a")).await.unwrap().len(), 1);

    rig.configure([("a", 1, plain()), ("back", 2, plain())]);
    rig.set(2, [22]).await;
    assert_eq!(numbers(rig.values("back", 22).await), [20, 21, 22]);
    for sample in rig.forward("influx", 22).await {
        assert_eq!(&*sample.tag, if sample.raw < Some(20) { "a" } else { "back" });
    }
}

#[tokio::test]
async fn a_changed_scale_or_address_is_marked_and_no_summary_blends_across_it() {
    let mut rig = Rig::new();
    rig.configure([("a", 1, scaled(0.1, "bar"))]);
    rig.start().await;
    rig.set(1, [25]).await;
    rig.values("a", 2.5).await;
    rig.configure([("a", 1, scaled(10.0, "kPa"))]);
    assert_eq!(rig.values("a", 250).await, json!([2.5, null, 250]));
    let of = rig.select("a");
    let step = eventually(async || {
        let steps = rig.history().summaries_between(of.clone(), vec![of.from, of.to]).await;
        steps.unwrap().pop().filter(|step| step.max == Some(250.0))
    })
    .await;
    assert_eq!((step.min, step.mean), (Some(250.0), Some(250.0)));

    rig.configure([("a", 7, scaled(10.0, "kPa"))]);
    rig.set(7, [3]).await;
    assert_eq!(rig.values("a", 30).await[0], 2.5);
    let all = rig.history().definitions(of).await.unwrap();
    let all: Vec<_> =
        all.iter().map(|each| json!([each.changed, each.address, each.unit])).collect();
    let expected =
        json!([[[], "CW1", "bar"], [["unit", "scale"], "CW1", "kPa"], [["address"], "CW7", "kPa"]]);
    assert_eq!(json!(all), expected);
}

#[tokio::test]
async fn samples_of_a_host_that_starts_behind_are_held_back_and_redated() {
    let (mut rig, began) = (Rig::new(), Timestamp::now() - Duration::from_secs(1));
    rig.start().await;
    rig.set(1, [1]).await;
    rig.stop().await;

    rig.set_clock_error(-3 * DAY);
    rig.start().await;
    rig.set(1, [2]).await;
    rig.values("a", 2).await;
    assert_eq!(rig.forward("influx", 1).await.len(), 1);
    let position = rig.history().position("influx", 0).await.unwrap();
    assert_eq!(rig.history().backlog(position..u64::MAX, 5000).await.unwrap().0, []);

    rig.set_clock_error(0);
    rig.set(1, [3]).await;
    let sent = rig.forward("influx", 3).await;
    assert_eq!(sent.iter().map(|sample| sample.raw.unwrap()).collect::<Vec<_>>()[..2], [1, 2]);
    let stored = rig.history().samples(rig.select("a"), 0, 100).await.unwrap().samples;
    for sample in sent.iter().chain(&stored) {
        assert!(
            (began..Timestamp::now() + Duration::from_secs(1)).contains(&sample.time),
            "{sample:?}"
        );
    }
    assert_eq!(rig.lost("history"), 0);
}

#[tokio::test(start_paused = true)]
async fn only_a_step_that_sets_an_untrusted_clock_moves_samples() {
    let (mut clock, mut wall) = (ClockWatch::new(0), 0);
    let mut step = async |clock: &mut ClockWatch, after: i64, by: i64| {
        tokio::time::advance(Duration::from_secs(after as u64)).await;
        wall += (after + by) * 1000;
        clock.check(wall).map(|step| step.correction / 1000)
    };
    assert_eq!(step(&mut clock, 30, 0).await, None);
    assert_eq!(step(&mut clock, 1, -600).await, Some(0), "no host starts ahead");
    assert_eq!(step(&mut clock, 1, 365 * DAY).await, Some(365 * DAY));
    assert_eq!(step(&mut clock, 1, -362 * DAY).await, Some(-362 * DAY), "a slip, taken back");
    assert_eq!(step(&mut clock, 100 * DAY, 400).await, Some(0), "drift");
    clock.trust();
    assert_eq!(step(&mut clock, 1, 3 * DAY).await, Some(0));
}

#[tokio::test(start_paused = true)]
async fn a_stalled_writer_is_reported_and_each_change_is_queued_or_counted() {
    let (rig, stop) = (Rig::new(), CancellationToken::new());
    let shared = Arc::new(Shared::new(rig.gateway.health("history")));
    let ((queue, mut queued), (_requests, asked)) = (mpsc::channel(10), mpsc::channel(1));
    let recording = crate::recorder::run(rig.gateway.clone(), shared, asked, queue, &stop);
    let stalling = async {
        tokio::time::sleep(Duration::from_millis(1)).await;
        rig.set(1, 1..=50).await;
        eventually(async || rig.gateway.health("history").report().detail).await;
        let all = std::iter::from_fn(|| queued.try_recv().ok());
        let changes = all.filter(|message| matches!(message, Message::Change(..))).count();
        assert!(changes < 10 && changes as u64 + rig.lost("history") == 50);
        // A new run begins, as the old one has missed changes.
        assert!(matches!(queued.recv().await, Some(Message::Begin { .. })));
        stop.cancel();
    };
    tokio::join!(recording, stalling);
}

#[tokio::test]
async fn samples_that_expire_unsent_are_counted_for_their_destination_even_after_a_restart() {
    let mut rig = Rig::new();
    rig.config.max_age = Interval(Duration::from_secs(1));
    rig.start().await;
    rig.history().position("influx", 0).await.unwrap();
    rig.history().position("sparkplug", 0).await.unwrap();
    rig.set(1, 1..=5).await;
    rig.stop().await;

    rig.start().await;
    rig.history().position("influx", 0).await.unwrap();
    rig.history().position("mqtt", u64::from(u32::MAX)).await.unwrap();
    // The sixth is the state with which the second run begins.
    eventually(async || (rig.lost("influx") == 6).then_some(())).await;
    assert_eq!(["sparkplug", "mqtt", "history"].map(|name| rig.lost(name)), [0; 3]);
    rig.stop().await;
    rig.start().await;
    rig.history().position("sparkplug", 0).await.unwrap();
    eventually(async || (rig.lost("sparkplug") >= 6).then_some(())).await;
}

#[tokio::test]
async fn a_rewind_sends_again_once_and_not_after_each_restart() {
    let mut rig = Rig::new();
    rig.start().await;
    rig.set(1, [1, 2]).await;
    rig.forward("influx", 2).await;
    let rewind = async |rig: &Rig| {
        rig.history().rewind("influx", Timestamp::UNIX_EPOCH, "key".into()).await.unwrap();
    };
    rewind(&rig).await;
    assert_eq!(rig.forward("influx", 2).await.len(), 2);
    rig.stop().await;
    rig.start().await;
    rewind(&rig).await;
    assert_eq!(rig.forward("influx", 2).await.len(), 1);
}
