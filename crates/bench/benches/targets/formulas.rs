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
    let plants = [(); 3].map(|()| Plant::start_all_changing());
    let plants = plants.into_iter().collect::<Result<Vec<_>>>()?;
    let setup = |plant| Setup::new().port(plant).device(0, "0s", &all);
    let _gateways = [
        setup(&plants[0]).start().await?,
        setup(&plants[1]).formulas(FORMULAS, chained).start().await?,
        setup(&plants[2]).formulas(FORMULAS, entangled).start().await?,
    ];
    sleep(WARM_UP).await;
    plants.iter().for_each(Plant::clear_log);
    sleep(2 * WINDOW).await;
    let [without, chained, entangled] =
        [0, 1, 2].map(|index| plants[index].refresh_time(&all) / WIRE_LIMIT);
    Ok(vec![
        Row::new("284 addresses and 1,000 formulas: slowest refresh / wire limit", chained)
            .at_most(1.03),
        Row::new("  with no formula", without),
        Row::new("  if the formulas pair each of 100 words with twenty others", entangled),
    ])
}

/// Every reply changes the inputs of all the formulas, and the subscriber follows the last.
async fn latency() -> Result<Vec<Row>> {
    let ((plant, tap), inputs) =
        (Plant::start_tapped()?, Vec::from_iter(Area::AnalogInput.addresses()));
    let formula =
        |number| format!("(AI{} * {number} + AI{}) / 10", number % 8 + 1, (number + 1) % 8 + 1);
    let gateway = Setup::new()
        .port(&plant)
        .device(0, "0s", &inputs)
        .formulas(FORMULAS, formula)
        .start()
        .await?;
    sleep(WARM_UP).await;
    let (last, until) = (format!("*/f{}", FORMULAS - 1), Instant::now() + WINDOW + WARM_UP);
    let (formula, input, ()) = tokio::try_join!(
        follow_websocket(&gateway.http, &last, 1, until),
        follow_websocket(&gateway.http, "*/AI8", 1, until),
        async {
            sleep(WINDOW).await;
            plant.set_power(Station::default(), false);
            Ok(())
        },
    )?;
    let (formula, input) = (tap.delays(&formula[0])?, tap.delays(&input[0])?);
    let behind: Vec<_> =
        formula.iter().zip(&input).map(|(formula, input)| formula - input).collect();
    let what = "1,000 formulas at once: 99th percentile delay after their input / byte time";
    Ok(vec![
        Row::new(what, percentile(behind.clone(), 0.99)).at_most(2.0),
        Row::new("  the median", percentile(behind, 0.5)),
        Row::new("  from the reply's last byte, 99th percentile", percentile(formula, 0.99)),
        Row::new("  the input itself, from the reply's last byte", percentile(input, 0.99)),
    ])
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
