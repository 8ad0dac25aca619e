//! `poll = "auto"`. The expected values come from "Automatic polling" in docs/line.md.

use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{Address as _, AlarmRule, Quality};
use alpha2::{Address, Value};
use alpha2_sim::{Action, Served};
use tokio::time::sleep;

use crate::rig::{Rig, Setup, address, ms, reads};

/// A full controller, in which these words go back and forth by one step at every scan.
fn jittering(words: &'static [&str]) -> Setup {
    let all: Vec<_> = Address::all().map(|address| address.to_string()).collect();
    let mut level = 0;
    Setup::new().device(0, 0, &all).controller(0, |controller| {
        controller.load(move |memory, _| {
            level = (level + 1) % 7;
            words.iter().for_each(|word| memory.set(address(word), Value::Word(200 + level)));
        });
    })
}

async fn on_auto(mut setup: Setup) -> Rig {
    for (_, target, options) in &mut setup.spec.devices[0].tags {
        if options.poll.is_zero() {
            options.set_poll(Poll::Auto, target.kind());
        }
    }
    let rig = setup.settled().await;
    sleep(ms(50_000)).await;
    rig.take_log();
    rig
}

async fn log_of(rig: &Rig, seconds: u64) -> Vec<Served> {
    sleep(ms(1000 * seconds)).await;
    rig.take_log()
}

fn longest_gap(log: &[Served], target: &str) -> Duration {
    reads(log, 0, target).windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
}

fn period(rig: &Rig, tag: &str) -> Option<Duration> {
    let device = rig.gateway.device("d0").unwrap();
    device.period(device.tag(tag).unwrap())
}

#[tokio::test(start_paused = true)]
async fn neither_noise_within_a_deadband_nor_m3_takes_the_line() {
    let setup = jittering(&["AI1", "AI2"]).tag("AI2", |_, options| options.deadband = 10.0);
    let rig = on_auto(setup).await;
    let log = log_of(&rig, 120).await;
    let count = |target| reads(&log, 0, target).len();
    assert!(count("AI1") > 120 * 6, "{}", count("AI1"));
    assert!(count("AI2").abs_diff(count("CW50")) <= 2, "{} {}", count("AI2"), count("CW50"));
    // The driver pads some frames with M1 or the next system bits, so this allows a few more.
    assert!(count("M3") < count("CB50") * 3 / 2, "{} {}", count("M3"), count("CB50"));
}

#[tokio::test(start_paused = true)]
async fn every_bound_holds_on_the_wire_and_each_tag_shows_its_period() {
    let setup = jittering(&["AI1", "CW1", "CW2"])
        .tag("CW9", |_, options| options.alarm = Some(AlarmRule::clock_error().into()))
        .tag("CW10", |_, options| options.poll = ms(20_000));
    let rig = on_auto(setup).await;
    let log = log_of(&rig, 300).await;
    for name in Address::all().map(|address| address.to_string()).filter(|name| name != "CW10") {
        let is_word = name.starts_with("AI") || name.starts_with("CW");
        let bound = if name == "CW9" {
            1
        } else if is_word {
            15
        } else {
            3
        };
        assert!(longest_gap(&log, &name) <= ms(1000 * bound), "{name}");
    }
    assert_eq!(reads(&log, 0, "CW10").len(), 15);

    assert!((ms(100)..ms(200)).contains(&period(&rig, "CW1").unwrap()));
    assert!((ms(1000)..ms(3000)).contains(&period(&rig, "CB1").unwrap()));
    assert_eq!(period(&rig, "CW10"), Some(ms(20_000)));
    rig.controller(0, |controller| controller.powered = false);
    rig.until(|rig| rig.quality(0, "CW1") == Quality::Offline).await;
    assert_eq!(period(&rig, "CW1"), None);
}

#[tokio::test(start_paused = true)]
async fn stale_follows_the_bounds_and_not_the_present_period() {
    let rig = on_auto(jittering(&["CW1"])).await;
    rig.actor.abort();
    // Three bounds and one timeout after the last read.
    let bit = rig.until(|rig| rig.quality(0, "CB1") == Quality::Stale).await;
    assert!((ms(8500)..ms(11_600)).contains(&bit), "{bit:?}");
    let word = bit + rig.until(|rig| rig.quality(0, "CW1") == Quality::Stale).await;
    assert!((ms(47_000)..ms(47_600)).contains(&word), "{word:?}");
}

#[tokio::test(start_paused = true)]
async fn after_a_write_the_bits_are_read_before_any_still_word() {
    let rig = on_auto(jittering(&[])).await;
    rig.write("CB1", true).await;
    let log = log_of(&rig, 2).await;
    let wrote = log.iter().find(|served| matches!(served.action, Action::Wrote(_))).unwrap().began;
    let first_read =
        |address: Address| reads(&log, 0, &address.to_string()).into_iter().find(|&at| at > wrote);
    let (words, bits): (Vec<_>, Vec<_>) =
        Address::all().partition(|address| ["AI", "CW"].contains(&&address.to_string()[..2]));
    let last_bit = bits.into_iter().map(|bit| first_read(bit).unwrap()).max().unwrap();
    assert!(words.into_iter().filter_map(first_read).all(|at| at >= last_bit));
    assert!(last_bit - wrote < ms(1300), "{:?}", last_bit - wrote);
}

#[tokio::test(start_paused = true)]
async fn a_heartbeat_does_not_hold_up_what_moves() {
    let setup = jittering(&["CW1"]).tag("CB100", |_, options| {
        (options.writable, options.heartbeat) = (false, Some(ms(1000)));
    });
    let rig = on_auto(setup).await;
    tokio::spawn(rig.gateway.clone().send_heartbeats());
    let log = log_of(&rig, 60).await;
    assert!(log.iter().filter(|served| matches!(served.action, Action::Wrote(_))).count() >= 59);
    assert!(longest_gap(&log, "CW1") < ms(500), "{:?}", longest_gap(&log, "CW1"));
}

#[tokio::test(start_paused = true)]
async fn an_address_with_a_slow_tag_and_an_automatic_one_is_read_as_it_moves() {
    let mut setup = jittering(&["CW1"]);
    let tags = &mut setup.spec.devices[0].tags;
    let (_, target, mut options) = tags.iter().find(|tag| &*tag.0 == "CW1").unwrap().clone();
    (options.poll, options.writable) = (ms(60_000), false);
    tags.insert(0, ("slow".parse().unwrap(), target, options));
    let rig = on_auto(setup).await;
    assert!(longest_gap(&log_of(&rig, 60).await, "CW1") < ms(500));
    assert_eq!(rig.sample(0, "slow").raw, rig.sample(0, "CW1").raw);
}
