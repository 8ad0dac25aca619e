//! Formulas and totals from the configuration to the cache, on a simulated line in virtual time.
//! The expected values come from docs/equipment.md.

use std::{path::Path, sync::Arc, time::Duration};

use a2gw_core::{Caller, Gateway, Input, Outcome, Quality, Sample, WriteResult};
use a2gw_drivers::Endpoint;
use alpha2::{Station, Value};
use alpha2_sim::{Controller, Line};
use serde_json::json;
use tempfile::TempDir;
use tokio::{task::JoinHandle, time::sleep};
use tokio_util::sync::CancellationToken;

use super::computed::Computed;
use crate::config::Config;
use crate::daemon::Service;

/// The tags that a test gives are those of `a`. Its table `[devices.b]` may follow.
const BASE: &str = "ports.line.path = 'simulated'\n[devices.a]\nport = 'line'\n";

struct Rig {
    line: Line,
    folder: Arc<TempDir>,
    gateway: Gateway,
    service: Computed,
    actor: JoinHandle<()>,
    task: JoinHandle<()>,
    stop: CancellationToken,
}

fn config(text: &str, line: &Line, folder: &Path) -> Config {
    let mut config =
        Config::built_in(&format!("{BASE}{text}")).map_err(|all| all.to_string()).unwrap();
    config.data_dir = Some(folder.into());
    let line = line.clone();
    config.ports[0].transport.endpoint = Endpoint::InProcess(Arc::new(move || line.connect()));
    config
}

async fn seconds(count: f64) {
    sleep(Duration::from_secs_f64(count)).await;
}

impl Rig {
    async fn start(text: &str) -> Self {
        let controllers = Station::all().take(2).map(Controller::new);
        let line = Line::new(9600, controllers).in_bursts(255);
        Self::start_on(text, line, Arc::new(tempfile::tempdir().unwrap())).await
    }

    async fn start_on(text: &str, line: Line, folder: Arc<TempDir>) -> Self {
        let (config, gateway) = (config(text, &line, folder.path()), Gateway::default());
        let actor = tokio::spawn(config.ports[0].start(&gateway, None));
        tokio::spawn(gateway.clone().mark_stale_values());
        let (mut service, stop) = (Computed::default(), CancellationToken::new());
        let settings = Computed::settings(&config).unwrap();
        let task = tokio::spawn(service.start(settings, &gateway, stop.clone()));
        seconds(5.5).await;
        Self { line, folder, gateway, service, actor, task, stop }
    }

    /// Ends the gateway, with no chance to save anything if `is_killed`, and starts it again.
    async fn restart(self, text: &str, is_killed: bool, meanwhile: impl FnOnce(&Line)) -> Self {
        if is_killed {
            self.task.abort();
        }
        self.gateway.stop();
        self.actor.await.unwrap();
        self.stop.cancel();
        let _ = self.task.await;
        meanwhile(&self.line);
        seconds(100.0).await;
        Self::start_on(text, self.line, self.folder).await
    }

    async fn reload(&mut self, text: &str) {
        let config = config(text, &self.line, self.folder.path());
        self.gateway.retire_port("line");
        (&mut self.actor).await.unwrap();
        self.actor = tokio::spawn(config.ports[0].start(&self.gateway, None));
        self.gateway.forget_retired_ports();
        self.service.after_reload(&config, &self.gateway).await;
    }

    fn controller(&self, station: u8, change: impl FnOnce(&mut Controller)) {
        self.line.controller(Station::new(station).unwrap(), change);
    }

    /// Sets an address of `a`, and lets time pass.
    async fn set(&self, address: &str, value: i16, wait: f64) {
        set(&self.line, address, value);
        seconds(wait).await;
    }

    fn sample(&self, tag: &str) -> Sample {
        let device = self.gateway.device("a").unwrap();
        device.sample(device.tag(tag).unwrap())
    }

    fn state(&self, tag: &str) -> (serde_json::Value, Quality) {
        (self.sample(tag).value(), self.sample(tag).quality)
    }

    fn number(&self, tag: &str) -> f64 {
        self.sample(tag).number().unwrap()
    }

    async fn write(&self, tag: &str, value: f64) -> WriteResult {
        let values = [(tag, Input::Value(value.into()))];
        self.gateway.device("a").unwrap().write(&Caller::new("test", "rig"), &values).result().await
    }
}

fn set(line: &Line, address: &str, value: i16) {
    let address: alpha2::Address = address.parse().unwrap();
    let value =
        if address.area().holds_bits() { Value::Bit(value == 1) } else { Value::Word(value) };
    line.controller(Station::default(), |controller| controller.memory.set(address, value));
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not near {expected}");
}

#[tokio::test(start_paused = true)]
async fn a_formula_follows_its_inputs_even_within_their_deadband() {
    let rig = Rig::start(
        "tags.flow = { address = 'CW1', scale = 0.1, deadband = 50 }
         tags.back = { address = 'CW2', scale = 0.1 }
         tags.twice = { formula = 'ratio * 2' }
         tags.ratio = { formula = 'flow / back' }",
    )
    .await;
    assert_eq!(rig.state("ratio"), (json!(null), Quality::Refused));
    assert!(rig.sample("twice").detail.unwrap().starts_with("`ratio`: the formula fails"));
    rig.set("CW1", 33, 0.0).await;
    rig.set("CW2", 11, 1.0).await;
    assert_eq!(rig.state("twice"), (json!(6.0), Quality::Good));
    rig.set("CW1", 44, 60.0).await;
    assert_eq!(rig.state("twice"), (json!(8.0), Quality::Good));
    assert_eq!(rig.sample("twice").time, rig.sample("flow").time);
    rig.set("CW2", 0, 1.0).await;
    assert_eq!(rig.state("twice"), (json!(8.0), Quality::Refused));
    assert_eq!(rig.write("ratio", 1.0).await.outcome, Outcome::Forbidden);
}

#[tokio::test(start_paused = true)]
async fn a_formula_has_the_worst_quality_and_the_oldest_time_of_its_inputs() {
    let rig = Rig::start(
        "tags.slow = { address = 'AI1', poll = '1m' }
         tags.sum = { formula = 'slow + devices.b.fast + 1' }
         [devices.b]\nport = 'line'\nstation = 1\ntags.fast = 'CW1'",
    )
    .await;
    assert_eq!(rig.sample("sum").time, rig.sample("slow").time);
    rig.set("M17", 1, 60.0).await;
    assert_eq!(rig.state("sum"), (json!(1.0), Quality::SensorFault));
    rig.controller(1, |b| b.powered = false);
    seconds(20.0).await;
    assert_eq!(rig.state("sum"), (json!(1.0), Quality::Offline));
    rig.controller(1, |b| b.powered = true);
    rig.set("M17", 0, 60.0).await;
    assert_eq!(rig.state("sum"), (json!(1.0), Quality::Good));

    // Even with nothing left to compute it, it does not stay good.
    rig.task.abort();
    seconds(10.0).await;
    assert_eq!(rig.sample("sum").quality, Quality::Stale);
}

/// Every word holds the same number, which changes before each request. The first and the last
/// tag are too far apart for one frame, and the other formulas chain all the words together.
#[tokio::test(start_paused = true)]
async fn two_words_that_make_one_value_are_never_torn() {
    for poll in ["0s", "1s"] {
        let mut text = format!("poll = '{poll}'\n[devices.a.tags]\n");
        for n in 1..=100 {
            text +=
                &format!("w{n} = {{ address = 'CW{n}', writable = true, write_limit = 'none' }}\n");
            text += &format!("d{n} = {{ formula = 'w{n} - w{}' }}\n", n % 100 + 1);
        }
        text += "upper = { formula = 'w3' }\nd0 = { formula = 'upper - w90' }";
        let rig = Rig::start(&text).await;
        let mut count = 0;
        rig.controller(0, |a| {
            a.load(move |memory, _| {
                count += 1;
                alpha2::Area::CommunicationWord
                    .addresses()
                    .for_each(|cw| memory.set(cw, Value::Word(count)));
            });
        });
        let mut changes = rig.gateway.subscribe();
        changes.next().await;
        for round in 0..60 {
            // The read-back of a write has only one of the words.
            rig.write(&format!("w{}", round + 1), -1.0).await;
            seconds(0.7).await;
            for event in changes.take_ready() {
                let moved = event.samples().find(|sample| sample.tag.name().starts_with('d'));
                assert!(moved.is_none(), "{moved:?}");
            }
        }
        assert!(rig.number("w100") > 100.0);
        assert!((0..=100).all(|n| rig.state(&format!("d{n}")) == (json!(0.0), Quality::Good)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_formula_follows_the_write_of_one_input_without_waiting_for_its_period() {
    let rig = Rig::start(
        "poll = '1h'\ntags.hi = { address = 'CW1', writable = true }
         tags.lo = 'CW2'\ntags.sum = { formula = 'hi * 100 + lo' }",
    )
    .await;
    rig.write("hi", 3.0).await;
    seconds(0.2).await;
    assert_eq!(rig.state("sum"), (json!(300.0), Quality::Good));
}

#[tokio::test(start_paused = true)]
async fn a_formula_stays_good_if_an_inputs_address_has_a_faster_tag() {
    let rig = Rig::start(
        "poll = '10s'\ntags.fast = { address = 'CW1', poll = '200ms' }
         tags.hi = 'CW1'\ntags.lo = 'CW2'\ntags.sum = { formula = 'hi + lo' }
         tags.hours = { total = { integral = 'sum' }, scale = 3600 }",
    )
    .await;
    rig.set("CW2", 1, 10.0).await;
    for _ in 0..100 {
        assert_eq!(rig.state("sum"), (json!(1.0), Quality::Good));
        seconds(1.0).await;
    }
    assert_near(rig.number("hours"), 100.0, 0.5);
}

const TOTALS: &str = "[devices.a.tags]
    burner = 'CB1'
    pulses = 'CW1'
    power = { address = 'CW2', scale = 0.1 }
    run_time = { total = { on_time = 'burner' }, scale = 3600 }
    starts = { total = { count = 'burner' } }
    water = { total = { counter = 'pulses' }, scale = 7, writable = true }
    energy = { total = { integral = 'power' } }
    cost = { formula = 'energy * 0.3' }";

#[tokio::test(start_paused = true)]
async fn each_kind_of_total_counts_from_zero() {
    let rig = Rig::start(TOTALS).await;
    assert_eq!(rig.state("water"), (json!(0.0), Quality::Good));
    rig.set("CW2", 25, 0.0).await;
    for pulses in [30_000, 32_767, -32_767, 2] {
        rig.set("CW1", pulses, 0.0).await;
        rig.set("CB1", 1, 60.0).await;
        rig.set("CB1", 0, 30.0).await;
    }
    rig.set("CW2", 0, 5.0).await;
    assert_eq!((rig.number("starts"), rig.number("water")), (4.0, 7.0 * 32_771.0));
    assert_near(rig.number("run_time"), 240.0, 0.05);
    assert_near(rig.number("energy"), 0.25, 0.0001);
    assert_near(rig.number("cost"), 0.075, 0.0001);
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_not_counted_and_a_counter_says_what_it_has_left_out() {
    let rig = Rig::start(TOTALS).await;
    rig.set("CB1", 1, 10.0).await;
    rig.controller(0, |a| a.powered = false);
    rig.set("CW1", 50, 600.0).await;
    assert_eq!(rig.sample("run_time").quality, Quality::Offline);
    assert_near(rig.number("run_time"), 9.0, 0.1);
    rig.controller(0, |a| a.powered = true);
    seconds(10.0).await;
    rig.set("CW1", 51, 1.0).await;
    assert!((15.0..20.0).contains(&rig.number("run_time")));
    assert_eq!((rig.number("starts"), rig.number("water")), (1.0, 7.0));
    let loss = rig.gateway.components()["totals"].last_loss.clone().unwrap();
    assert!(loss.starts_with("a/water leaves out that `pulses` went from 0 to 50"), "{loss}");
}

#[tokio::test(start_paused = true)]
async fn a_counter_on_a_formula_adds_nothing_false_at_a_reset_or_for_a_new_scale() {
    let text = "tags.pulses = { address = 'CW1', scale = 1 }
                tags.litres = { formula = 'pulses * 10' }
                tags.water = { total = { counter = 'litres' } }";
    let mut rig = Rig::start(text).await;
    for pulses in [32_760, -32_766, -20_000, 3, 5] {
        rig.set("CW1", pulses, 2.0).await;
    }
    let expected = 10.0 * (32_760.0 + 12_766.0 + 2.0);
    assert_eq!(rig.number("water"), expected);
    assert_eq!(rig.gateway.components()["totals"].lost, 2);
    rig.reload(&text.replace("scale = 1", "scale = 100")).await;
    seconds(5.0).await;
    assert_eq!(rig.number("water"), expected);
    rig.set("CW1", 6, 2.0).await;
    assert_eq!(rig.number("water"), expected + 1000.0);
}

#[tokio::test(start_paused = true)]
async fn a_stop_loses_nothing_and_a_kill_at_most_five_seconds() {
    let mut rig = Rig::start(TOTALS).await;
    for (round, is_killed) in [false, true, true, true, true].into_iter().enumerate() {
        rig.set("CB1", 1, 20.0 + round as f64).await;
        let before = rig.number("run_time");
        rig = rig.restart(TOTALS, is_killed, |line| set(line, "CB1", 0)).await;
        let lost = before - rig.number("run_time");
        assert!(if is_killed { (0.0..=5.0).contains(&lost) } else { lost == 0.0 }, "{lost}");
    }
    assert_eq!(rig.number("starts"), 5.0);
}

#[tokio::test(start_paused = true)]
async fn a_total_outlives_a_reload_a_rename_and_its_own_removal() {
    let mut rig = Rig::start(TOTALS).await;
    rig.set("CB1", 1, 10.0).await;
    rig.set("CW1", 3, 1.0).await;
    let edited = TOTALS.replace("run_time", "burning").replace("water = {", "# {");
    rig.reload(&edited).await;
    // The burner was first seen half a second after it started, and was last read 0.2 s ago.
    seconds(9.2).await;
    assert_near(rig.number("burning"), 19.5, 0.1);
    let rig = rig.restart(TOTALS, false, |line| set(line, "CB1", 0)).await;
    assert_eq!((rig.number("water"), rig.number("starts")), (21.0, 1.0));
    assert_near(rig.number("run_time"), 19.5, 0.1);
}

#[tokio::test(start_paused = true)]
async fn a_total_on_a_templates_formula_outlives_the_renaming_of_its_equipment() {
    let text = |first: &str, second: &str| {
        format!(
            "equipment.{first} = {{ template = 'pump' }}
             equipment.{second} = {{ template = 'pump', shift = 16 }}
             [templates.pump.tags]
             speed = 'CW1'
             runs = {{ formula = 'speed > 5', type = 'bit' }}
             starts = {{ total = {{ count = 'runs' }} }}"
        )
    };
    let mut rig = Rig::start(&text("east", "west")).await;
    rig.set("CW17", 9, 2.0).await;
    rig.reload(&text("well", "drain")).await;
    seconds(5.0).await;
    assert_eq!((rig.number("well_starts"), rig.number("drain_starts")), (0.0, 1.0));
}

#[tokio::test(start_paused = true)]
async fn a_meters_reading_is_on_disk_before_it_is_confirmed() {
    let rig = Rig::start(TOTALS).await;
    let result = rig.write("water", 1234.5).await;
    assert_eq!((result.outcome, &result.values[0].1), (Outcome::Confirmed, &json!(1234.5)));
    assert_eq!(rig.write("starts", 1.0).await.outcome, Outcome::Forbidden);
    let rig = rig.restart(TOTALS, true, |_| {}).await;
    rig.set("CW1", 1, 1.0).await;
    assert_eq!(rig.sample("water").value(), 1241.5);
}

#[tokio::test(start_paused = true)]
async fn the_disk_is_written_every_four_seconds_and_only_after_a_change() {
    let rig = Rig::start(&format!("poll = '100ms'\n{TOTALS}")).await;
    let file = rig.folder.path().join("totals.jsonl");
    let lines = || std::fs::read_to_string(&file).unwrap().lines().count();
    let before = lines();
    seconds(600.0).await;
    assert_eq!(lines(), before);
    let mut changes = rig.gateway.subscribe();
    changes.next().await;
    rig.set("CB1", 1, 100.0).await;
    // One line is for the start of the burner.
    assert!((25..=27).contains(&(lines() - before)), "{}", lines() - before);
    let events = changes.take_ready();
    let shown =
        events.iter().flat_map(|event| event.samples()).filter(|s| **s.tag.name() == *"run_time");
    assert!((90..=115).contains(&shown.count()));
}

#[tokio::test(start_paused = true)]
async fn a_file_that_cannot_be_understood_is_left_alone_and_no_total_starts_from_zero() {
    let rig = Rig::start(TOTALS).await;
    let file = rig.folder.path().join("totals.jsonl");
    let rig =
        rig.restart(TOTALS, false, |_| std::fs::write(&file, "{\"format\":9}\n").unwrap()).await;
    assert_eq!(rig.state("water"), (json!(null), Quality::Refused));
    assert_eq!(rig.write("water", 5.0).await.outcome, Outcome::Offline);
    assert!(rig.gateway.components()["totals"].detail.as_ref().unwrap().contains("newer a2gw"));
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "{\"format\":9}\n");
    std::fs::remove_file(&file).unwrap();
    seconds(5.0).await;
    assert_eq!(rig.state("water"), (json!(0.0), Quality::Good));
    assert!(rig.gateway.components()["totals"].working);
}

#[tokio::test(start_paused = true)]
async fn a_deleted_file_is_written_again_even_if_no_total_changes() {
    let rig = Rig::start(TOTALS).await;
    rig.set("CW1", 2, 10.0).await;
    std::fs::remove_file(rig.folder.path().join("totals.jsonl")).unwrap();
    seconds(5.0).await;
    assert_eq!(rig.restart(TOTALS, true, |_| {}).await.number("water"), 14.0);
}

#[tokio::test(start_paused = true)]
async fn totals_count_on_while_they_cannot_be_saved() {
    let rig = Rig::start(TOTALS).await;
    // A folder in the place of the temporary file makes every save fail, even for root.
    let obstacle = rig.folder.path().join("totals.jsonl.new");
    std::fs::create_dir(&obstacle).unwrap();
    std::fs::remove_file(rig.folder.path().join("totals.jsonl")).unwrap();
    rig.set("CW1", 2, 10.0).await;
    assert_eq!(rig.state("water"), (json!(14.0), Quality::Good));
    assert!(rig.gateway.components()["totals"].detail.as_ref().unwrap().contains("not saved"));
    assert_eq!(rig.write("water", 70.0).await.outcome, Outcome::Accepted);
    std::fs::remove_dir(obstacle).unwrap();
    seconds(5.0).await;
    assert!(rig.gateway.components()["totals"].working);
    assert_eq!(rig.restart(TOTALS, true, |_| {}).await.number("water"), 70.0);
}
