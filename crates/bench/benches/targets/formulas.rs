//! What formulas cost the line, a subscriber and the host.

use alpha2::{Address, Area, Station};
use anyhow::Result;
use tokio::time::{Duration, Instant, sleep};

use crate::clients::follow_websocket;
use crate::gateway::Setup;
use crate::plant::{Plant, WIRE_LIMIT, words};
use crate::report::{Row, percentile};

const FORMULAS: usize = 1000;
const WARM_UP: Duration = Duration::from_secs(5);
const WINDOW: Duration = Duration::from_secs(60);

pub(crate) async fn measure() -> Result<Vec<Row>> {
    Ok([line().await?, latency().await?, scale().await?].into_iter().flatten().collect())
}

/// Words in sets of four, as the instances of a template have them.
fn separate(number: usize) -> String {
    let (first, set) = (number % 100, number % 100 / 4 * 4);
    format!("(CW{} * {number} + CW{}) / 10", first + 1, set + (first + 1) % 4 + 1)
}

/// Each word with the next. That ties all 100 words together, which no frame has room for.
fn chained(number: usize) -> String {
    format!("(CW{} * {number} + CW{}) / 10", number % 100 + 1, (number + 1) % 100 + 1)
}

/// Each word with ten others, so that hardly any can be read without the rest.
fn entangled(number: usize) -> String {
    let (first, distance) = (number % 100, 1 + 9 * (number / 100));
    format!("CW{} - CW{}", first + 1, (first + distance) % 100 + 1)
}

async fn line() -> Result<Vec<Row>> {
    let all: Vec<_> = Address::all().collect();
    let plants = [(); 4].map(|()| Plant::start_all_changing());
    let plants = plants.into_iter().collect::<Result<Vec<_>>>()?;
    let setup = |plant| Setup::new().port(plant).device(0, "0s", &all);
    let _gateways = [
        setup(&plants[0]).start().await?,
        setup(&plants[1]).formulas(FORMULAS, chained).start().await?,
        setup(&plants[2]).formulas(FORMULAS, entangled).start().await?,
        setup(&plants[3]).formulas(FORMULAS, separate).start().await?,
    ];
    sleep(WARM_UP).await;
    plants.iter().for_each(Plant::clear_log);
    sleep(2 * WINDOW).await;
    let [without, chained, entangled, separate] =
        [0, 1, 2, 3].map(|index| plants[index].refresh_time(&all) / WIRE_LIMIT);
    Ok(vec![
        Row::new("284 addresses and 1,000 formulas: slowest refresh / wire limit", separate)
            .at_most(1.03),
        Row::new("  with no formula", without),
        Row::new("  if the formulas chain all 100 words", chained).at_most(1.03),
        Row::new("  if the formulas pair each of 100 words with twenty others", entangled),
    ])
}

/// An input's own delay can grow with the formulas, so it is also measured with next to none.
async fn latency() -> Result<Vec<Row>> {
    let ([formula, input], [_, alone]) = (delays(FORMULAS).await?, delays(1).await?);
    let behind = formula.iter().zip(&input).map(|(formula, input)| formula - input).collect();
    let what = "1,000 formulas at once: 99th percentile delay after their input / byte time";
    let mut rows = vec![Row::new(what, percentile(behind, 0.99)).at_most(2.0)];
    for (what, delays) in
        [("the last formula", formula), ("its input", input), ("its input with one formula", alone)]
    {
        for (name, share) in [("99th percentile", 0.99), ("median", 0.5)] {
            let what = format!("  from the reply's last byte to {what}: {name}");
            rows.push(Row::new(what, percentile(delays.clone(), share)));
        }
    }
    Ok(rows)
}

/// The delays to a subscriber of the last formula, and to one of its input. Every reply changes the
/// inputs of all the formulas.
async fn delays(count: usize) -> Result<[Vec<f64>; 2]> {
    let ((plant, tap), inputs) =
        (Plant::start_tapped()?, Vec::from_iter(Area::AnalogInput.addresses()));
    let formula =
        |number| format!("(AI{} * {number} + AI{}) / 10", number % 8 + 1, (number + 1) % 8 + 1);
    let gateway =
        Setup::new().port(&plant).device(0, "0s", &inputs).formulas(count, formula).start().await?;
    sleep(WARM_UP).await;
    let (last, until) = (format!("*/f{}", count - 1), Instant::now() + WINDOW + WARM_UP);
    let (formula, input, ()) = tokio::try_join!(
        follow_websocket(&gateway.http, &last, 1, until),
        follow_websocket(&gateway.http, "*/AI8", 1, until),
        async {
            sleep(WINDOW).await;
            plant.set_power(Station::default(), false);
            Ok(())
        },
    )?;
    Ok([tap.delays(&formula[0])?, tap.delays(&input[0])?])
}

/// Every input changes at every read. The gateways run one after the other.
async fn scale() -> Result<Vec<Row>> {
    let mut costs = Vec::new();
    for count in [0, FORMULAS, 10 * FORMULAS] {
        let plant = Plant::start_all_changing()?;
        let setup = Setup::new().port(&plant).device(0, "0s", &words(100)).formulas(count, chained);
        let gateway = setup.start().await?;
        sleep(WARM_UP).await;
        let before = gateway.processor_time()?;
        sleep(WINDOW / 2).await;
        costs.push([gateway.processor_time()? - before, gateway.peak_memory()?]);
    }
    let mut rows = Vec::new();
    for (index, what) in ["processor time", "peak resident memory"].into_iter().enumerate() {
        let [none, few, many] = [0, 1, 2].map(|run| costs[run][index]);
        rows.push(Row::new(format!("10,000 formulas / 1,000: {what}"), many / few).at_most(10.0));
        rows.push(Row::new(
            "  without what the gateway takes with none",
            (many - none) / (few - none),
        ));
    }
    Ok(rows)
}
