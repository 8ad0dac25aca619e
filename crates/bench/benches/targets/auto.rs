//! How much sooner changes arrive with `poll = "auto"`. The scenarios run side by side.

use alpha2::Address;
use anyhow::Result;
use tokio::time::{Duration, Instant, sleep};

use crate::gateway::{Gateway, Setup};
use crate::line::write_wait;
use crate::movers::Movers;
use crate::plant::Plant;
use crate::report::Row;

const WARM_UP: Duration = Duration::from_secs(20);
const WINDOW: Duration = Duration::from_secs(120);
/// No address goes unread for longer, so every change of a window has arrived by then.
const LONGEST_BOUND: Duration = Duration::from_secs(15);
const TAKEOVERS: usize = 6;
const TIME_TO_ADAPT: Duration = Duration::from_secs(10);
/// Short, so that later good figures do not hide a slow start.
const AFTER_TAKEOVER: Duration = Duration::from_secs(5);

/// Each has one address of every area, and a second CW.
const DOZENS: [&str; 2] = [
    "M14 I3 EI1 O2 EO1 K5 E1 AI2 N1 CB17 CW9 CW70",
    "M15 I9 EI3 O7 EO4 K2 E3 AI6 N4 CB88 CW33 CW100",
];

pub(crate) async fn measure() -> Result<Vec<Row>> {
    let parse = |names: &str| names.split(' ').map(str::parse).collect::<Result<Vec<Address>, _>>();
    let dozens = [parse(DOZENS[0])?, parse(DOZENS[1])?];
    // M1 to M3 are not the program's to change.
    let all: Vec<_> = Address::all().skip(3).collect();
    let (eager, auto, all_eager, all_auto, takeover, writes) = tokio::try_join!(
        steady_delay("0s", &dozens[0]),
        steady_delay("auto", &dozens[0]),
        steady_delay("0s", &all),
        steady_delay("auto", &all),
        delay_after_takeovers(&dozens),
        writes(&dozens[0]),
    )?;
    Ok(vec![
        Row::new("12 of 284 move: mean delay with \"auto\" / with \"0s\"", auto / eager)
            .at_most(0.2),
        Row::new("  the delay with \"0s\" / 1 s", eager),
        Row::new("All move: mean delay with \"auto\" / with \"0s\"", all_auto / all_eager)
            .at_most(1.1),
        Row::new(
            "Another 12 take over: mean delay from 10 s to 15 s later / with \"0s\"",
            takeover / eager,
        )
        .at_most(0.2),
        Row::new("12 of 284 move: 99th percentile write wait / full frame", writes).at_most(0.35),
    ])
}

async fn start(poll: &str, moving: &[Address]) -> Result<(Movers, Plant, Gateway)> {
    let movers = Movers::new(moving);
    let plant = Plant::start_with(&movers)?;
    let all: Vec<_> = Address::all().collect();
    let gateway = Setup::new().port(&plant).device(0, poll, &all).start().await?;
    sleep(WARM_UP).await;
    Ok((movers, plant, gateway))
}

async fn steady_delay(poll: &str, moving: &[Address]) -> Result<f64> {
    let (movers, _plant, _gateway) = start(poll, moving).await?;
    let began = Instant::now();
    sleep(WINDOW + LONGEST_BOUND).await;
    Ok(movers.mean_delay(&[began], WINDOW))
}

async fn delay_after_takeovers(dozens: &[Vec<Address>; 2]) -> Result<f64> {
    let (movers, _plant, _gateway) = start("auto", &dozens[1]).await?;
    let mut starts = Vec::new();
    for dozen in dozens.iter().cycle().take(TAKEOVERS) {
        movers.change_to(dozen);
        starts.push(Instant::now() + TIME_TO_ADAPT);
        // By the next turn of the same dozen, it has been forgotten.
        sleep(TIME_TO_ADAPT + AFTER_TAKEOVER + LONGEST_BOUND).await;
    }
    Ok(movers.mean_delay(&starts, AFTER_TAKEOVER))
}

async fn writes(moving: &[Address]) -> Result<f64> {
    let (_, plant, gateway) = start("auto", moving).await?;
    write_wait(&plant, async |value| gateway.put("p1d0", "CW1", value).await).await
}
