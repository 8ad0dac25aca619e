//! What the history store costs.

use a2gw_core::{Quality, Recorded};
use alpha2::{Address, Station};
use anyhow::{Context, Result, anyhow, bail, ensure};
use jiff::{SignedDuration, Timestamp};
use rumqttc::{AsyncClient, Event, MqttOptions, Packet, QoS};
use serde_json::Value;
use tokio::time::{Duration, Instant, sleep, timeout};

use crate::gateway::{Gateway, Setup};
use crate::peers::{Peer, forward, free_port};
use crate::plant::{Plant, WIRE_LIMIT, words};
use crate::report::{Row, percentile};

const PORTS: usize = 64;
const OUTAGE_SAMPLES: usize = 1_000_000;
const WARM_UP: Duration = Duration::from_secs(3);
const WINDOW: Duration = Duration::from_secs(30);
const DAY: i64 = 24 * 3600;

/// Every word changes at every read, and the broker is unreachable for the first million changes.
pub(crate) async fn recording() -> Result<Vec<Row>> {
    let (plants, gateway) = all_changing_plants(Setup::new()).await?;
    let without_history = slowest_refresh(&plants).await;
    drop((gateway, plants));

    let (broker, port) = (Peer::mosquitto().await?, free_port().await?);
    let (plants, gateway) = all_changing_plants(Setup::new().history().mqtt(port)).await?;
    let before = gateway.processor_time()?;
    let with_history = slowest_refresh(&plants).await;
    let cores = (gateway.processor_time()? - before) / (WARM_UP + WINDOW).as_secs_f64();
    let changes = || plants.iter().map(Plant::words_read).sum::<usize>();
    let (memory_at_start, mut peak_in_outage) = (gateway.memory()?, 0.0_f64);
    while changes() < OUTAGE_SAMPLES {
        peak_in_outage = peak_in_outage.max(gateway.memory()?);
        sleep(Duration::from_secs(1)).await;
    }
    plants.iter().for_each(|plant| plant.set_power(Station::default(), false));
    let (mut received, mut peak_in_backfill) = (Backfill::default(), 0.0_f64);
    let watch_memory = async {
        loop {
            peak_in_backfill = peak_in_backfill.max(gateway.memory()?);
            sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        done = received.follow(broker.port) => done?,
        ended = forward(port, &broker) => bail!("the gateway has left its broker: {ended:?}"),
        failed = watch_memory => return failed,
    }
    let status: Value = serde_json::from_str(&gateway.get("status").await?)?;
    let bytes = status["history"]["bytes"].as_f64().context("no size")?;
    Ok(vec![
        Row::new(
            "64 ports, every word changing: refresh with history / without",
            with_history / without_history,
        )
        .at_most(1.01),
        Row::new("  with history / wire limit", with_history / WIRE_LIMIT),
        Row::new("  processor time / one core", cores),
        Row::new(
            "  changes on `backfill` / changes read",
            received.words as f64 / changes() as f64,
        )
        .at_least(1.0),
        Row::new("  bytes on disk / sample", bytes / received.samples as f64).at_most(40.0),
        Row::new(
            "An outage of a million samples: highest memory / that after 30 s",
            peak_in_outage / memory_at_start,
        )
        .at_most(1.05),
        Row::new("  while they are sent", peak_in_backfill / memory_at_start),
    ])
}

async fn all_changing_plants(setup: Setup) -> Result<(Vec<Plant>, Gateway)> {
    let all: Vec<_> = Address::all().collect();
    let plants = (0..PORTS).map(|_| Plant::start_all_changing()).collect::<Result<Vec<_>>>()?;
    let setup = plants.iter().fold(setup, |setup, plant| setup.port(plant).device(0, "0s", &all));
    Ok((plants, setup.start().await?))
}

async fn slowest_refresh(plants: &[Plant]) -> f64 {
    sleep(WARM_UP + WINDOW).await;
    let all: Vec<_> = Address::all().collect();
    plants.iter().map(|plant| plant.refresh_time(&all)).fold(0.0, f64::max)
}

#[derive(Default)]
struct Backfill {
    samples: usize,
    /// How many of the samples are good values of words.
    words: usize,
}

impl Backfill {
    /// Counts samples until none has come for longer than the gateway's delay between reconnects.
    async fn follow(&mut self, port: u16) -> Result<()> {
        let mut options = MqttOptions::new("bench", "127.0.0.1", port);
        options.set_max_packet_size(1 << 20, 1 << 20);
        let (client, mut events) = AsyncClient::new(options, 1);
        client.subscribe("a2gw/+/backfill", QoS::AtMostOnce).await?;
        while let Ok(event) = timeout(Duration::from_secs(20), events.poll()).await {
            let Event::Incoming(Packet::Publish(message)) = event? else { continue };
            let samples: Vec<Value> = serde_json::from_slice(&message.payload)?;
            let is_word = |s: &&Value| s["value"].is_number() && s["quality"] == "good";
            self.samples += samples.len();
            self.words += samples.iter().filter(is_word).count();
        }
        Ok(())
    }
}

/// Times two chart queries with the dashboard's steps, which give 720 points in each.
pub(crate) async fn charts() -> Result<Vec<Row>> {
    let (folder, end, count) = (tempfile::tempdir()?, Timestamp::now(), 30 * DAY);
    let [device, tag] =
        ["p1d0", "CW1"].map(|name| name.parse().map_err(|why: String| anyhow!(why)));
    let (device, tag): (a2gw_core::Name, a2gw_core::Name) = (device?, tag?);
    let samples = (0..count).map(|second| Recorded {
        device: device.clone(),
        tag: tag.clone(),
        value: ((second % 997) as f64 / 10.0).into(),
        raw: Some(second % 997),
        quality: Some(Quality::Good),
        time: end - SignedDuration::from_secs(count - second),
    });
    a2gw_history::fixtures::record(folder.path(), samples).map_err(|why| anyhow!(why))?;
    let bytes = std::fs::metadata(folder.path().join("history.db"))?.len() as f64;

    let plant = Plant::start(1)?;
    let setup = Setup::new().history().port(&plant).device(0, "1s", &words(1));
    let mut gateway = setup.start_in(folder).await?;
    gateway.wait_for_log("history: recording").await?;
    let time = async |query: &str| {
        let began = Instant::now();
        let chart = gateway.get(&format!("devices/p1d0/tags/CW1/history?{query}")).await?;
        let seconds = began.elapsed().as_secs_f64();
        ensure!(chart.matches("\"coverage\":1").count() > 700, "{chart:.300}");
        Ok(seconds)
    };
    let mut ratios = Vec::new();
    for _ in 0..21 {
        ratios.push(time("from=-30d&step=1h").await? / time("from=-1d&step=2m").await?);
    }
    Ok(vec![
        Row::new("One change a second: a chart of 30 days / one of a day", percentile(ratios, 0.5))
            .at_most(3.0),
        Row::new("  bytes on disk / sample", bytes / count as f64).at_most(40.0),
    ])
}
