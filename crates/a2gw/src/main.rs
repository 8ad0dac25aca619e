//! The `a2gw` command: a SCADA gateway for Mitsubishi α2 controllers.

mod commands;
mod config;
mod daemon;
mod direct;
mod failure;
mod logging;
#[cfg(not(feature = "opcua"))]
#[path = "no_opcua.rs"]
mod opcua;
mod plant;
mod protocols;
mod reload_socket;
mod services;
mod setup;
mod signals;
mod supervisor_api;
mod support_bundle;
mod systemd;
mod trace;

use std::process::ExitCode;

#[cfg(feature = "opcua")]
use a2gw_opcua as opcua;
use clap::{CommandFactory, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

use commands::{
    backup, check, demo, health, manuals, modbus_map, notify, read, reload, run, scan, schema,
    simulate, token, write,
};
use failure::Failure;

/// More threads than this cost memory, and no serial line could keep them busy.
const MAX_SERVICE_THREADS: usize = 4;

/// A gateway from Mitsubishi α2 controllers to REST, WebSocket, Modbus TCP and MQTT.
#[derive(Parser)]
#[command(
    name = "a2gw",
    version,
    after_help = "To see it work, run `a2gw demo`. To connect a controller, run `a2gw setup --config a2gw.toml`."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// How much to log: off, error, warn, info or debug
    #[arg(long, global = true, env = "A2GW_LOG", value_name = "LEVEL", help_heading = "Logging")]
    log_level: Option<LevelFilter>,

    /// The log's format
    #[arg(
        long,
        global = true,
        env = "A2GW_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT"
    )]
    #[arg(help_heading = "Logging")]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Run the whole gateway on a simulated plant
    Demo(demo::Args),
    /// Run the gateway, and set it up in a browser; the file need not exist
    Setup(commands::setup::Args),
    /// Run the gateway
    Run(run::Args),
    /// Validate a configuration, and show how loaded each line will be
    Check(check::Args),
    /// Ask a running gateway whether it is healthy
    Health(health::Args),
    /// Reload the systemd service's configuration, and report whether that worked
    Reload,
    /// Copy the history, the events and the other records, even while the gateway runs
    Backup(backup::Args),
    /// Send a test message to each phone or mailbox, and print what each server answers
    Notify(notify::Args),
    /// Find the controllers on a port, and print a configuration for them
    Scan(scan::Args),
    /// Read values from a controller
    Read(read::Args),
    /// Write values to a controller
    Write(write::Args),
    /// Print the Modbus map as CSV, for an HMI
    ModbusMap(modbus_map::Args),
    /// Make a secret for a client, and print the lines that configure it
    Token(token::Args),
    /// Simulate controllers to test against
    Simulate(simulate::Args),
    /// Print the configuration's JSON Schema, which gives an editor completion
    Schema,
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the man page
    Man,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    // These commands print their own errors, which the log would only repeat.
    let is_one_off = matches!(cli.command, Command::Read(_) | Command::Write(_) | Command::Scan(_));
    let default_level = if is_one_off { LevelFilter::ERROR } else { LevelFilter::INFO };
    let log = logging::start(cli.log_level.unwrap_or(default_level), cli.log_format);
    let result = execute(cli.command);
    logging::finish(log);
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
            Command::Setup(args) => args.execute().await,
            Command::Run(args) => args.execute().await,
            Command::Check(args) => args.execute(),
            Command::Health(args) => args.execute(),
            Command::Reload => reload::execute().await,
            Command::Backup(args) => args.execute(),
            Command::Notify(args) => args.execute().await,
            Command::Scan(args) => args.execute().await,
            Command::Read(args) => args.execute().await,
            Command::Write(args) => args.execute().await,
            Command::ModbusMap(args) => args.execute(),
            Command::Token(args) => args.execute(),
            Command::Simulate(args) => args.execute().await,
            Command::Schema => Ok(schema::print()?),
            Command::Completions { shell } => Ok(manuals::completions(shell, Cli::command())?),
            Command::Man => Ok(manuals::man(Cli::command())?),
        }
    });
    // A name lookup or a stuck adapter must not hold up the exit.
    runtime.shutdown_background();
    result
}
