mod listing;
pub(crate) mod ports;
#[cfg(test)]
mod tests;

use std::io::{self, Write};
use std::time::Duration;

use a2gw_core::Interval;
use a2gw_drivers::Endpoint;
use alpha2::Station;

use crate::direct::{
    BAUDS, Connection, Controller, LineArgs, Scanner, Step, progress, survey, things_to_check,
    what_was_heard,
};
use crate::failure::Failure;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A serial device, tcp://host:port or rfc2217://host:port; without it, the serial ports are listed
    port: Option<Endpoint>,

    /// Ask only these stations; repeat it, or use commas
    #[arg(long, value_name = "N", value_delimiter = ',')]
    station: Vec<Station>,

    /// Try every baud rate until a controller answers
    #[arg(long, conflicts_with = "baud")]
    all_bauds: bool,

    /// How long to wait for each station
    #[arg(long, value_name = "TIME", default_value = "200ms")]
    probe_timeout: Interval,

    #[command(flatten)]
    line: LineArgs,
}

impl Args {
    pub(crate) async fn execute(self) -> Result<(), Failure> {
        let Some(port) = self.port.clone() else { return Ok(ports::list()?) };
        if self.all_bauds && matches!(port, Endpoint::Tcp(_)) {
            let fix = "a tcp:// port's baud rate is set on its server; use rfc2217://, or drop --all-bauds";
            return Err(Failure::Usage(fix.into()));
        }
        let mut line = self.line.connection(port)?;
        let bauds = if self.all_bauds { BAUDS.to_vec() } else { vec![line.transport.framing.baud] };
        let stations: Vec<_> = Station::all()
            .filter(|each| self.station.is_empty() || self.station.contains(each))
            .collect();
        let controllers = scan(&mut line, &bauds, &stations, self.probe_timeout.0).await?;
        Ok(io::stdout().write_all(listing::configuration(&line, &controllers).as_bytes())?)
    }
}

/// Tries each baud rate until a controller answers, and leaves `line` at that rate.
async fn scan(
    line: &mut Connection,
    bauds: &[u32],
    stations: &[Station],
    probe_timeout: Duration,
) -> Result<Vec<Controller>, Failure> {
    let mut is_garbled = false;
    for &baud in bauds {
        line.transport.framing.baud = baud;
        let mut scanner = Scanner::open(line).await?;
        progress(&format!("Asking at {}:", line.transport.framing));
        let found = survey(&mut scanner, stations, probe_timeout, print_step).await;
        progress("\n");
        scanner.close().await;
        let found = found?;
        if !found.controllers.is_empty() {
            return Ok(found.controllers);
        }
        is_garbled |= found.is_garbled;
    }
    let rates =
        if bauds.len() > 1 { "every baud rate was tried" } else { "--all-bauds tries every rate" };
    Err(Failure::Runtime(format!(
        "{} {}. Check that:\n  {}.",
        what_was_heard(is_garbled),
        line.transport.endpoint,
        things_to_check(rates).join(";\n  ")
    )))
}

fn print_step(step: Step) {
    progress(&match step {
        Step::Asking(station) => format!(" {station}"),
        Step::Found(station) => format!("\nReading station {station}:"),
        Step::Reading { part, .. } => format!(" {part}"),
    });
}
