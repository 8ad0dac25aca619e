//! The processor time and memory that many fully loaded lines cost.

use alpha2::Address;
use anyhow::Result;
use tokio::time::{Duration, sleep};

use crate::gateway::Setup;
use crate::peers::Peer;
use crate::plant::{Plant, WIRE_LIMIT};
use crate::report::Row;

const WARM_UP: Duration = Duration::from_secs(3);
const WINDOW: Duration = Duration::from_secs(30);

struct Cost {
    slowest_refresh: f64,
    cores: f64,
    megabytes: f64,
}

pub(crate) async fn measure() -> Result<Vec<Row>> {
    let (few, many) = (cost(6, Setup::new()).await?, cost(64, Setup::new()).await?);
    let growth = |few: f64, many: f64| many / few / (64.0 / 6.0);
    Ok(vec![
        Row::new("64 ports: slowest refresh / wire limit", many.slowest_refresh / WIRE_LIMIT)
            .at_most(1.05),
        Row::new("64 ports: processor time / one core", many.cores).at_most(0.1),
        Row::new("64 ports: peak resident memory / 40 MB", many.megabytes / 40.0).at_most(1.0),
        Row::new(
            "6 to 64 ports: growth of processor time / growth of ports",
            growth(few.cores, many.cores),
        )
        .at_most(1.0),
        Row::new(
            "6 to 64 ports: growth of memory / growth of ports",
            growth(few.megabytes, many.megabytes),
        )
        .at_most(1.0),
    ])
}

/// The growth from 6 full lines to 64, with MQTT, discovery and history.
pub(crate) async fn memory_per_tag() -> Result<Vec<Row>> {
    let megabytes = async |ports| {
        let broker = Peer::mosquitto().await?;
        anyhow::Ok(cost(ports, Setup::new().mqtt(broker.port).history()).await?.megabytes)
    };
    let (few, many) = (megabytes(6).await?, megabytes(64).await?);
    let bytes = (many - few) * 1e6 / ((64 - 6) * Address::all().count()) as f64;
    let what = "MQTT, discovery and history: peak resident memory for each tag / 1.5 kB";
    Ok(vec![Row::new(what, bytes / 1500.0).at_most(1.0)])
}

async fn cost(ports: usize, services: Setup) -> Result<Cost> {
    let all: Vec<_> = Address::all().collect();
    let plants = (0..ports).map(|_| Plant::start(1)).collect::<Result<Vec<_>>>()?;
    let setup =
        plants.iter().fold(services, |setup, plant| setup.port(plant).device(0, "0s", &all));
    let gateway = setup.start().await?;
    sleep(WARM_UP).await;
    plants.iter().for_each(Plant::clear_log);
    let before = gateway.processor_time()?;
    sleep(WINDOW).await;
    Ok(Cost {
        cores: (gateway.processor_time()? - before) / WINDOW.as_secs_f64(),
        megabytes: gateway.peak_memory()?,
        slowest_refresh: plants.iter().map(|plant| plant.refresh_time(&all)).fold(0.0, f64::max),
    })
}
