//! Runs the release binary on pseudo-terminals against simulated controllers, paced at 9600 baud
//! with a 10 ms scan. Times are taken at the simulator, and every figure is a ratio from one run.

mod baseline;
mod gateway;
mod line;
mod plant;
mod report;
mod scale;

use anyhow::{Result, ensure};

const PARTS: [&str; 2] = ["line", "scale"];

#[tokio::main]
async fn main() -> Result<()> {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    ensure!(chosen.iter().all(|part| PARTS.contains(&part.as_str())), "the parts are {PARTS:?}");
    let wanted = |part: &str| chosen.is_empty() || chosen.iter().any(|each| each == part);
    let mut missed = 0;
    if wanted("line") {
        missed += report::print(&line::measure().await?);
    }
    if wanted("scale") {
        missed += report::print(&scale::measure().await?);
    }
    ensure!(missed == 0, "{missed} targets were missed");
    Ok(())
}
