//! Runs the release binary on pseudo-terminals against simulated controllers, paced at 9600 baud
//! with a 10 ms scan. Times are taken at the simulator, and every figure is a ratio from one run.

mod auto;
mod baseline;
mod clients;
mod files;
mod formulas;
mod gateway;
mod history;
mod line;
mod movers;
mod peers;
mod plant;
mod report;
mod scale;
mod services;
mod tap;

use anyhow::{Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

const PARTS: [&str; 12] = [
    "files",
    "line",
    "auto",
    "scale",
    "tags",
    "modbus",
    "latency",
    "crowd",
    "footprint",
    "recording",
    "charts",
    "formulas",
];

#[tokio::main]
async fn main() -> Result<()> {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    ensure!(chosen.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {PARTS:?}");
    // The default limit of 1,024 open files is too low for the clients of `crowd`.
    let (_, hard_limit) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit)?;
    let mut missed = 0;
    for part in PARTS.iter().filter(|part| chosen.is_empty() || chosen.iter().any(|c| c == *part)) {
        missed += report::print(&match *part {
            "files" => files::refusals().await?,
            "line" => line::measure().await?,
            "auto" => auto::measure().await?,
            "tags" => scale::memory_per_tag().await?,
            "scale" => scale::measure().await?,
            "modbus" => services::modbus_reads().await?,
            "latency" => services::latency().await?,
            "crowd" => services::crowd().await?,
            "recording" => history::recording().await?,
            "charts" => history::charts().await?,
            "formulas" => formulas::measure().await?,
            _ => services::footprint().await?,
        });
    }
    ensure!(missed == 0, "{missed} targets were missed");
    Ok(())
}
