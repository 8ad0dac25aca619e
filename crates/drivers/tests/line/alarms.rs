//! When alarms are raised and cleared.

use a2gw_core::{AlarmChange, AlarmRule, Caller, NotAcknowledged, Scaling, TagOptions};
use alpha2::Value;
use jiff::{SignedDuration, Timestamp};
use tokio::time::{Instant, sleep};

use crate::rig::{Rig, Setup, address, ms};

fn setup(tags: &[&str]) -> Setup {
    let (mut setup, began) = (Setup::new(), Instant::now());
    let clock = move || Timestamp::UNIX_EPOCH + SignedDuration::try_from(began.elapsed()).unwrap();
    setup.gateway = a2gw_core::Gateway::with_wall_clock(clock);
    setup.device(0, 200, tags)
}

fn alarm(options: &mut TagOptions, edit: impl FnOnce(&mut AlarmRule)) {
    edit(options.alarm.insert(Box::default()));
}

async fn watched(setup: Setup) -> Rig {
    let rig = setup.settled().await;
    tokio::spawn(rig.gateway.clone().watch_alarms());
    rig
}

impl Rig {
    /// Sets an address to a value, waits, and returns the active alarms.
    async fn hold(&self, target: &str, value: Value, millis: u64) -> Vec<String> {
        self.controller(0, |c| c.memory.set(address(target), value));
        sleep(ms(millis)).await;
        self.active()
    }

    fn active(&self) -> Vec<String> {
        self.gateway.alarms().into_iter().filter(|a| a.active).map(|alarm| alarm.id).collect()
    }

    fn changes(&self) -> Vec<AlarmChange> {
        self.gateway.alarm_events(0).iter().map(|event| event.change).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn limits_have_their_hysteresis_and_no_deadband_hides_them() {
    let rig = watched(setup(&["CW1"]).tag("CW1", |_, options| {
        (options.scaling, options.deadband) = (Scaling::new(0.1, 0.0).unwrap(), 500.0);
        alarm(options, |rule| {
            (rule.low, rule.high, rule.hysteresis) = (Some(-2.0), Some(80.3), 0.1);
        });
    }))
    .await;
    let (high, low): (&[&str], &[&str]) = (&["d0.CW1.high"], &["d0.CW1.low"]);
    for (raw, active) in [
        (803, &[][..]),
        (804, high),
        (803, high),
        (802, &[]),
        (-20, &[]),
        (-21, low),
        (-20, low),
        (900, high),
    ] {
        assert_eq!(rig.hold("CW1", Value::Word(raw), 1000).await, active, "{raw}");
    }
    assert_eq!(rig.gateway.alarms()[0].message, "CW1 is above 80.3");
}

#[tokio::test(start_paused = true)]
async fn a_delay_needs_an_unbroken_condition_and_an_outage_clears_nothing() {
    let delayed = |rule: &mut AlarmRule| (rule.when, rule.delay) = (Some(true), ms(30_000));
    let rig = watched(setup(&["CB1"]).tag("CB1", |_, options| alarm(options, delayed))).await;
    for on in [true, false, true, false] {
        assert!(rig.hold("CB1", Value::Bit(on), 29_000).await.is_empty());
    }
    rig.hold("CB1", Value::Bit(true), 1000).await;
    rig.controller(0, |c| c.powered = false);
    assert_eq!(rig.hold("CB1", Value::Bit(true), 60_000).await, ["d0.offline"]);
    rig.controller(0, |c| c.powered = true);
    assert!(rig.hold("CB1", Value::Bit(true), 25_000).await.is_empty());
    assert_eq!(rig.hold("CB1", Value::Bit(true), 15_000).await, ["d0.CB1.bit"]);

    rig.controller(0, |c| c.powered = false);
    assert_eq!(rig.hold("CB1", Value::Bit(false), 60_000).await, ["d0.CB1.bit", "d0.offline"]);
}

#[tokio::test(start_paused = true)]
async fn a_line_that_keeps_dropping_out_pauses_a_delay() {
    let delayed = |rule: &mut AlarmRule| (rule.when, rule.delay) = (Some(true), ms(15_000));
    let rig = watched(setup(&["CB1"]).tag("CB1", |_, options| {
        options.stale_after = Some(ms(1000));
        alarm(options, delayed);
    }))
    .await;
    assert!(rig.hold("CB1", Value::Bit(true), 9000).await.is_empty());
    rig.controller(0, |c| c.powered = false);
    sleep(ms(3000)).await;
    assert_eq!(rig.quality(0, "CB1"), a2gw_core::Quality::Stale);
    rig.controller(0, |c| c.powered = true);
    // By now 16 s have passed, of which the bit was seen for 14 at most.
    assert!(rig.hold("CB1", Value::Bit(true), 4000).await.is_empty());
    assert_eq!(rig.hold("CB1", Value::Bit(true), 5000).await, ["d0.CB1.bit"]);
}

#[tokio::test(start_paused = true)]
async fn an_alarm_is_listed_until_it_has_cleared_and_been_acknowledged() {
    let when_on = |rule: &mut AlarmRule| rule.when = Some(true);
    let rig = watched(setup(&["CB1"]).tag("CB1", |_, options| alarm(options, when_on))).await;
    let (id, caller) = ("d0.CB1.bit", Caller::new("test", "rig"));
    assert_eq!(rig.gateway.acknowledge(&caller, id), Err(NotAcknowledged::Unknown));
    rig.hold("CB1", Value::Bit(true), 1000).await;
    let reader = caller.clone().denied(Some("no"));
    assert_eq!(rig.gateway.acknowledge(&reader, id), Err(NotAcknowledged::Forbidden("no")));
    for _ in 0..2 {
        assert_eq!(
            rig.gateway.acknowledge(&caller, id).unwrap().acknowledged_by.unwrap(),
            "test rig"
        );
    }
    for (on, listed) in [(false, 0), (true, 1), (false, 1)] {
        rig.hold("CB1", Value::Bit(on), 1000).await;
        assert_eq!(rig.gateway.alarms().len(), listed);
    }
    rig.gateway.acknowledge(&caller, id).unwrap();
    use AlarmChange::{Acknowledged, Cleared, Raised};
    assert_eq!(rig.changes(), [Raised, Acknowledged, Cleared, Raised, Cleared, Acknowledged]);
    assert!(rig.gateway.alarms().is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_alarm_has_the_text_that_the_display_shows_for_it_and_a_short_one_is_not_lost() {
    let setup = setup(&["CB1", "display"]).tag("display", |_, options| options.poll = ms(2000));
    let rig = watched(setup.tag("CB1", |_, o| alarm(o, |rule| rule.when = Some(true)))).await;
    let display = || rig.sample(0, "display").time;
    let read = display();
    rig.until(|_| display() != read).await;
    rig.controller(0, |c| c.memory.display = "Burner fault".into());
    rig.hold("CB1", Value::Bit(true), 3000).await;
    let text = rig.gateway.alarms()[0].display.clone();
    assert!(text.unwrap().starts_with("Burner fault\n"));

    for on in [false, true, false] {
        rig.hold("CB1", Value::Bit(on), 400).await;
    }
    assert_eq!(rig.changes(), [AlarmChange::Raised, AlarmChange::Cleared].repeat(2));
}

#[tokio::test(start_paused = true)]
async fn a_bad_sensor_and_a_bad_clock_raise_their_own_alarms_and_a_stop_raises_none() {
    let too_high = |rule: &mut AlarmRule| rule.high = Some(400.0);
    let rig = watched(setup(&["AI1", "clock"]).tag("AI1", |_, o| alarm(o, too_high))).await;
    rig.hold("M17", Value::Bit(true), 1000).await;
    let active = rig.hold("AI1", Value::Word(500), 1000).await;
    assert_eq!(active, ["d0.AI1.sensor_fault", "d0.clock.clock_error"]);
    rig.controller(0, |c| c.memory.clock.valid = true);
    assert_eq!(rig.hold("M17", Value::Bit(false), 1000).await, ["d0.AI1.high"]);
    rig.gateway.stop();
    assert_eq!(rig.hold("M17", Value::Bit(false), 10_000).await, ["d0.AI1.high"]);
}
