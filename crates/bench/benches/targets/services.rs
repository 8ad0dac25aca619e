//! How fast the services are, and what they cost.

use alpha2::{Address, Area, Station};
use anyhow::{Result, ensure};
use tokio::time::{Duration, Instant, sleep};

use crate::baseline::Poller;
use crate::clients::{follow_topic, follow_websocket, read_registers};
use crate::gateway::{Gateway, Setup};
use crate::peers::Peer;
use crate::plant::{Plant, WIRE_LIMIT};
use crate::report::{Row, percentile};

const WARM_UP: Duration = Duration::from_secs(3);
const WINDOW: Duration = Duration::from_secs(30);
const MODBUS_CLIENTS: usize = 8;
const MODBUS_ROUNDS: usize = 9;
const WEBSOCKET_CLIENTS: usize = 1000;

/// A gateway that reads all 284 addresses as fast as it can, and its Modbus address.
async fn full_controller(plant: &Plant, setup: Setup) -> Result<(Gateway, String)> {
    let all: Vec<_> = Address::all().collect();
    let mut gateway = setup.modbus().port(plant).device(0, "0s", &all).start().await?;
    let modbus = gateway.wait_for_log("Modbus listens on ").await?;
    sleep(WARM_UP).await;
    Ok((gateway, modbus))
}

/// The servers take turns, so that other load on the machine affects them equally.
pub(crate) async fn modbus_reads() -> Result<Vec<Row>> {
    let plant = Plant::start(1)?;
    let (_gateway, ours) = full_controller(&plant, Setup::new()).await?;
    let baselines = [Peer::libmodbus("select").await?, Peer::libmodbus("threads").await?];
    let rate = async |address: &str| {
        read_registers(address, MODBUS_CLIENTS, Duration::ZERO, Duration::from_secs(1)).await
    };
    let mut ratios = [Vec::new(), Vec::new()];
    for _ in 0..MODBUS_ROUNDS {
        let our_rate = rate(&ours).await?;
        for (ratios, baseline) in ratios.iter_mut().zip(&baselines) {
            ratios.push(our_rate / rate(&baseline.address()).await?);
        }
    }
    let [select, threads] = ratios.map(|ratios| percentile(ratios, 0.5));
    Ok(vec![
        Row::new("Modbus reads / those of libmodbus with one `select` loop", select).at_least(1.0),
        Row::new("  with a thread for each client", threads),
    ])
}

/// Every reply changes all eight analogue inputs, and AI8 is published last.
pub(crate) async fn latency() -> Result<Vec<Row>> {
    let ((plant, tap), broker) = (Plant::start_tapped()?, Peer::mosquitto().await?);
    let inputs: Vec<_> = Area::AnalogInput.addresses().collect();
    let gateway =
        Setup::new().mqtt(broker.port).port(&plant).device(0, "0s", &inputs).start().await?;
    // The machine's own latency is measured on a second line, read in this process with no socket.
    let (bare_plant, bare_tap) = Plant::start_tapped()?;
    let bare = Poller::start(&bare_plant, &inputs, inputs.len(), Duration::ZERO)?;
    sleep(WARM_UP).await;
    let until = Instant::now() + 2 * WINDOW + WARM_UP;
    let (websocket, mqtt, ()) = tokio::try_join!(
        follow_websocket(&gateway.http, "*/*", 1, until),
        follow_topic(broker.port, "a2gw/p1d0/tags/AI8", until),
        async {
            sleep(2 * WINDOW).await;
            plant.set_power(Station::default(), false);
            bare_plant.set_power(Station::default(), false);
            Ok(())
        },
    )?;
    let mut rows = Vec::new();
    for (service, arrivals) in [("WebSocket", &websocket[0]), ("Mosquitto", &mqtt)] {
        let delays = tap.delays(arrivals)?;
        let what = format!("Last byte to a {service} subscriber: 99th percentile / byte time");
        rows.push(Row::new(what, percentile(delays.clone(), 0.99)).at_most(2.0));
        rows.push(Row::new("  the median", percentile(delays, 0.5)));
    }
    let floor = percentile(bare_tap.delays(&bare.replies.lock())?, 0.99);
    rows.push(Row::new(
        "Last byte to a bare reader of the port: 99th percentile / byte time",
        floor,
    ));
    Ok(rows)
}

pub(crate) async fn crowd() -> Result<Vec<Row>> {
    let plant = Plant::start(1)?;
    let (gateway, modbus) = full_controller(&plant, Setup::new()).await?;
    let (http, until) = (gateway.http.clone(), Instant::now() + WINDOW);
    // The clients get a thread of their own, so that the simulator does not queue behind them.
    let followers = tokio::task::spawn_blocking(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(follow_websocket(&http, "*/*", WEBSOCKET_CLIENTS, until))
    });
    plant.clear_log();
    read_registers(&modbus, MODBUS_CLIENTS, Duration::ZERO, WINDOW).await?;
    let refresh = plant.refresh_time(&Address::all().collect::<Vec<_>>());
    let fewest = followers.await??.iter().map(Vec::len).min().unwrap_or_default();
    ensure!(fewest as f64 > WINDOW.as_secs_f64() / refresh / 2.0, "a client got {fewest} updates");
    let what = "1,000 WebSocket clients and Modbus at full load: refresh / wire limit";
    Ok(vec![Row::new(what, refresh / WIRE_LIMIT).at_most(1.05)])
}

/// Each service has a client, and the one on Modbus reads ten times a second.
pub(crate) async fn footprint() -> Result<Vec<Row>> {
    let (plant, broker) = (Plant::start(1)?, Peer::mosquitto().await?);
    let (gateway, modbus) = full_controller(&plant, Setup::new().mqtt(broker.port)).await?;
    let (before, until) = (gateway.processor_time()?, Instant::now() + WINDOW);
    let (.., published) = tokio::try_join!(
        gateway.put("p1d0", "CW1", 1),
        follow_websocket(&gateway.http, "*/*", 1, until),
        read_registers(&modbus, 1, Duration::from_millis(100), WINDOW),
        follow_topic(broker.port, "a2gw/#", until),
    )?;
    ensure!(!published.is_empty(), "nothing was published");
    let cores = (gateway.processor_time()? - before) / WINDOW.as_secs_f64();
    let megabytes = gateway.peak_memory()?;
    Ok(vec![
        Row::new("One controller, three services: peak resident memory / 10 MB", megabytes / 10.0)
            .at_most(1.0),
        Row::new(
            "  the memory that is not mapped from a file / 3 MB",
            gateway.data_memory()? / 3.0,
        )
        .at_most(1.0),
        Row::new("One controller, three services: processor time / one core", cores).at_most(0.01),
    ])
}
