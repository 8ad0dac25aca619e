//! How well one line is used. The scenarios run side by side, each on a line of its own.

use alpha2::{Address, Station};
use alpha2_sim::Action;
use anyhow::{Context, Result};
use tokio::time::{Duration, Instant, sleep};

use crate::baseline::Poller;
use crate::gateway::Setup;
use crate::plant::{FULL_FRAME, Plant, WIRE_LIMIT, words};
use crate::report::{Row, percentile};

const WARM_UP: Duration = Duration::from_secs(10);
const WINDOW: Duration = Duration::from_secs(100);
/// As many as a CW's default `write_limit` allows.
const WRITES: i16 = 200;

pub(crate) async fn measure() -> Result<Vec<Row>> {
    let (refresh, writes, silent, lone, mixed) =
        tokio::try_join!(refresh(), writes(), silent_stations(), lone_station(), prediction())?;
    Ok([refresh, mixed, writes, silent, lone].into_iter().flatten().collect())
}

/// Waits out the warm-up, and then lets the plants log requests for `window`.
async fn observe(plants: &[&Plant], warm_up: Duration, window: Duration) {
    sleep(warm_up).await;
    plants.iter().for_each(|plant| plant.clear_log());
    sleep(window).await;
}

async fn refresh() -> Result<Vec<Row>> {
    let all: Vec<_> = Address::all().collect();
    let [ours, full, single] = [Plant::start(1)?, Plant::start(1)?, Plant::start(1)?];
    let setup = Setup::new().port(&ours).device(0, "0s", &all);
    let _gateway = setup.start().await?;
    let _pollers = [
        Poller::start(&full, &all, 82, Duration::ZERO)?,
        Poller::start(&single, &all, 1, Duration::ZERO)?,
    ];
    observe(&[&ours, &full, &single], WARM_UP, WINDOW).await;
    let [ours, full, single] = [ours, full, single].map(|plant| plant.refresh_time(&all));
    Ok(vec![
        Row::new("284 addresses: slowest refresh / wire limit", ours / WIRE_LIMIT).at_most(1.03),
        Row::new("  a full-frame poller", full / WIRE_LIMIT),
        Row::new("  a one-address-a-frame poller", single / WIRE_LIMIT),
        prediction_row("284 addresses", setup.predicted_refresh().await?, ours),
    ])
}

async fn prediction() -> Result<Vec<Row>> {
    let (plant, all): (_, Vec<_>) = (Plant::start(2)?, Address::all().collect());
    let setup = Setup::new().port(&plant).device(0, "2s", &all).device(1, "250ms", &words(30));
    let _gateway = setup.start().await?;
    observe(&[&plant], WARM_UP, WINDOW).await;
    let (predicted, measured) = (setup.predicted_refresh().await?, plant.refresh_time(&all));
    Ok(vec![prediction_row("two stations, overloaded", predicted, measured)])
}

fn prediction_row(case: &str, predicted: f64, measured: f64) -> Row {
    let error = (predicted / measured - 1.0).abs();
    Row::new(format!("`check`, {case}: error of the predicted refresh"), error).at_most(0.05)
}

async fn writes() -> Result<Vec<Row>> {
    let (polled, period) = (words(100), Duration::from_secs(2));
    let [ours, full, single] = [Plant::start(1)?, Plant::start(1)?, Plant::start(1)?];
    let gateway = Setup::new().port(&ours).device(0, "2s", &polled).start().await?;
    let pollers =
        [Poller::start(&full, &polled, 82, period)?, Poller::start(&single, &polled, 1, period)?];
    let (our_wait, full_wait, single_wait) = tokio::try_join!(
        write_wait(&ours, async |value| gateway.put("p1d0", "CW1", value).await),
        write_wait(&full, async |value| pollers[0].put(value).await),
        write_wait(&single, async |value| pollers[1].put(value).await),
    )?;
    // CW1 is also read back after each write.
    let [ours, full, single] = [ours, full, single].map(|p| p.refresh_time(&polled[1..]) / 2.0);
    Ok(vec![
        Row::new("100 words every 2 s: 99th percentile write wait / full frame", our_wait)
            .at_most(0.25),
        Row::new("  a full-frame poller", full_wait),
        Row::new("  a one-address-a-frame poller", single_wait),
        Row::new("100 words every 2 s: slowest refresh / period, during those writes", ours)
            .at_most(1.01),
        Row::new("  a full-frame poller", full),
        Row::new("  a one-address-a-frame poller", single),
    ])
}

/// The 99th percentile of the time from requesting a write until its first byte is on the wire,
/// as a multiple of a full frame's time.
pub(crate) async fn write_wait(plant: &Plant, put: impl AsyncFn(i16) -> Result<()>) -> Result<f64> {
    observe(&[plant], WARM_UP, Duration::ZERO).await;
    let (mut rng, mut asked) = (fastrand::Rng::with_seed(1), Vec::new());
    for value in 1..=WRITES {
        sleep(Duration::from_millis(rng.u64(100..700))).await;
        asked.push(Instant::now());
        put(value).await?;
    }
    let sent = plant.request_times(|served| matches!(served.action, Action::Wrote(_)));
    let waits = sent.iter().zip(asked).map(|(sent, asked)| (*sent - asked).as_secs_f64());
    Ok(percentile(waits.collect(), 0.99) / FULL_FRAME)
}

async fn silent_stations() -> Result<Vec<Row>> {
    let all: Vec<_> = Address::all().collect();
    let (alone, crowded) = (Plant::start(1)?, Plant::start(16)?);
    let mut setup =
        Setup::new().port(&alone).device(0, "0s", &all).port(&crowded).device(0, "0s", &all);
    for station in Station::all().skip(1) {
        crowded.set_power(station, false);
        setup = setup.device(station.number(), "10s", &words(1));
    }
    let _gateway = setup.start().await?;
    // The gateway needs a while to mark all fifteen offline.
    observe(&[&alone, &crowded], 3 * WARM_UP, WINDOW / 2).await;
    let rate_ratio = alone.refresh_time(&all) / crowded.refresh_time(&all);

    let mut slowest: f64 = 0.0;
    for station in [Station::new(3)?, Station::new(12)?, Station::new(11)?] {
        slowest = slowest.max(time_to_notice(&crowded, station).await?);
        crowded.set_power(station, false);
    }
    Ok(vec![
        Row::new("15 silent stations: the live one's rate / its rate alone", rate_ratio)
            .at_least(0.9),
        Row::new("15 silent stations: time to notice one that returns / 30 s", slowest / 30.0)
            .at_most(1.0),
    ])
}

async fn lone_station() -> Result<Vec<Row>> {
    let plant = Plant::start(1)?;
    let _gateway = Setup::new().port(&plant).device(0, "1s", &words(1)).start().await?;
    let mut slowest: f64 = 0.0;
    for round in 0..8 {
        plant.set_power(Station::default(), false);
        sleep(Duration::from_millis(10_000 + 330 * round)).await;
        slowest = slowest.max(time_to_notice(&plant, Station::default()).await?);
    }
    let what = "A station alone: time to notice its return / (a timeout + 1 s)";
    Ok(vec![Row::new(what, slowest / 3.5).at_most(1.0)])
}

/// Switches a controller on, and returns the seconds until it is read.
async fn time_to_notice(plant: &Plant, station: Station) -> Result<f64> {
    plant.clear_log();
    plant.set_power(station, true);
    let began = Instant::now();
    let reads =
        || plant.request_times(|s| s.station == station && matches!(s.action, Action::Read(_)));
    while reads().is_empty() && began.elapsed() < WINDOW {
        sleep(Duration::from_millis(50)).await;
    }
    Ok((*reads().first().context("a station was never noticed")? - began).as_secs_f64())
}
