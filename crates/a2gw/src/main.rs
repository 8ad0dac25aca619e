//! The `a2gw` command: a SCADA gateway for Mitsubishi α2 controllers.

mod commands;
mod config;
mod daemon;
mod failure;
mod logging;
mod plant;
mod signals;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use commands::{check, demo, run, simulate};
use failure::Failure;

/// More threads than this cost memory, and no serial line could keep them busy.
const MAX_SERVICE_THREADS: usize = 4;

/// A gateway from Mitsubishi α2 controllers to REST, WebSocket, Modbus TCP and MQTT.
#[derive(Parser)]
#[command(name = "a2gw", version, after_help = "To see it work, run `a2gw demo`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// How much to log: off, error, warn, info or debug
    #[arg(long, global = true, env = "A2GW_LOG", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole gateway on a simulated plant
    Demo(demo::Args),
    /// Run the gateway
    Run(run::Args),
    /// Validate a configuration, and show how loaded each line will be
    Check(check::Args),
    /// Simulate controllers to test against
    Simulate(simulate::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let log = logging::start(cli.log_level);
    let result = execute(cli.command);
    drop(log);
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn execute(command: Command) -> Result<(), Failure> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.min(MAX_SERVICE_THREADS))
        .thread_name("a2gw-services")
        .enable_all()
        .build()?;
    let result = runtime.block_on(async {
        match command {
            Command::Demo(args) => args.execute().await,
            Command::Run(args) => args.execute().await,
            Command::Check(args) => args.execute(),
            Command::Simulate(args) => args.execute().await,
        }
    });
    // A name lookup or a stuck adapter must not hold up the exit.
    runtime.shutdown_background();
    result
}
