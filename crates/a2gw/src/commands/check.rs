use std::io::{self, Write};

use a2gw_core::Interval;

use super::scan::ports::advice;
use crate::config::{ConfigArg, PortSetup, Problems};
use crate::failure::Failure;
use crate::services;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: ConfigArg,
}

impl Args {
    pub(crate) fn execute(self) -> Result<(), Failure> {
        let loaded = self.config.load();
        for warning in loaded.as_ref().map_or_else(Problems::warnings, |ok| ok.warnings.clone()) {
            writeln!(io::stderr(), "warning: {warning}")?;
        }
        let config = loaded?;
        let out = &mut io::stdout().lock();
        writeln!(out, "The configuration is valid.\n")?;
        for service in services::ALL {
            if let Some(description) = (service.describe)(&config) {
                writeln!(out, "{:<10} {description}", service.title)?;
            }
        }
        Ok(config.ports.iter().try_for_each(|port| describe(port, out))?)
    }
}

fn describe(port: &PortSetup, out: &mut impl Write) -> io::Result<()> {
    let PortSetup { spec, transport, .. } = port;
    writeln!(out, "\nPort {}: {} at {}", spec.name, spec.path, transport.framing)?;
    if let Some(advice) = advice(&spec.path) {
        writeln!(out, "  {advice}")?;
    }
    for (index, device) in spec.devices.iter().enumerate() {
        let writable = device.tag_options().filter(|(_, options)| options.writable).count();
        let (name, station, tags) = (&device.name, device.station, device.tag_options().count());
        writeln!(
            out,
            "  {name}: station {station}, {}, {writable} writable",
            counted(tags, "tag", "tags")
        )?;
        port.describe_device(index).lines().try_for_each(|line| writeln!(out, "    {line}"))?;
    }
    if !port.is_polled {
        return writeln!(out, "  nothing is polled");
    }
    let forecast = spec.forecast();
    let Some(refresh) = forecast.refresh_time() else {
        return writeln!(out, "  nothing is polled");
    };
    writeln!(out, "  load              {:.0}%", forecast.load * 100.0)?;
    writeln!(out, "  refresh time      {}", Interval(refresh))?;
    for (&asked, &(addresses, delivered)) in &forecast.periods {
        let addresses = counted(addresses, "address", "addresses");
        writeln!(out, "    poll = {}: {addresses} every {}", Interval(asked), Interval(delivered))?;
    }
    writeln!(out, "  worst write wait  {}", Interval(forecast.write_wait))?;
    if forecast.write_wait >= spec.timing.write_timeout {
        writeln!(out, "  A write would time out before then. Lengthen `write_timeout`.")?;
    }
    if forecast.stretch > 1.0 {
        writeln!(
            out,
            "  The line is overloaded: every period takes {:.2} times as long. \
             Lengthen `poll`, or remove tags.",
            forecast.stretch
        )?;
    }
    Ok(())
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
