use std::io::{self, Write};

use a2gw_core::internal::Equipment;
use a2gw_core::{DeviceSpec, Interval};

use super::scan::ports::advice;
use crate::config::{AnyAddress, PortSetup, Problems, Source};
use crate::failure::Failure;
use crate::services;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    /// Also list every tag, including those that templates and tag lists make
    #[arg(long)]
    tags: bool,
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
        Ok(config.ports.iter().try_for_each(|port| describe(port, self.tags, out))?)
    }
}

fn describe(port: &PortSetup, with_tags: bool, out: &mut impl Write) -> io::Result<()> {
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
        if with_tags {
            list_tags(device, out)?;
        }
    }
    if !port.is_polled {
        return writeln!(out, "  nothing is polled");
    }
    let forecast = spec.forecast();
    let Some(refresh) = forecast.refresh_time() else {
        return writeln!(out, "  nothing is polled");
    };
    let has_rest = !forecast.bounds.is_empty() && forecast.load < 1.0;
    let rest = if has_rest { ", and the rest goes to what moves" } else { "" };
    writeln!(out, "  load              {:.0}%{rest}", forecast.load * 100.0)?;
    writeln!(out, "  refresh time      {}", Interval(refresh))?;
    for (&asked, &(addresses, delivered)) in &forecast.periods {
        let addresses = counted(addresses, "address", "addresses");
        writeln!(out, "    poll = {}: {addresses} every {}", Interval(asked), Interval(delivered))?;
    }
    for &(addresses, longest) in forecast.bounds.values() {
        let addresses = counted(addresses, "address", "addresses");
        writeln!(out, "    poll = auto: {addresses} at least every {}", Interval(longest))?;
    }
    writeln!(out, "  worst write wait  {}", Interval(forecast.write_wait))?;
    if forecast.write_wait >= spec.timing.write_timeout {
        writeln!(out, "  A write would time out before then. Lengthen `write_timeout`.")?;
    }
    if forecast.stretch > 1.0 {
        let bounds = if forecast.bounds.is_empty() { "" } else { " and every bound of \"auto\"" };
        writeln!(
            out,
            "  The line is overloaded: every period{bounds} takes {:.2} times as long. \
             Lengthen `poll`, or remove tags.",
            forecast.stretch
        )?;
    }
    Ok(())
}

/// Prints each tag with where its value comes from, and then the equipment with its parts.
fn list_tags(device: &DeviceSpec<AnyAddress>, out: &mut impl Write) -> io::Result<()> {
    let sources = (device.tags.iter().map(|(_, address, _)| address.to_string()))
        .chain(device.actions.iter().map(ToString::to_string))
        .chain(device.computed_tags.iter().map(|tag| format!("= {}", tag.definition)));
    let width = device.tag_options().map(|(name, _)| name.len()).max().unwrap_or_default();
    for ((name, options), source) in device.tag_options().zip(sources) {
        let access = if options.writable { "write" } else { "read" };
        writeln!(out, "    {name:width$}  {access:5}  {source}")?;
    }
    for Equipment { name, kind, parts, .. } in &device.equipment {
        let kind = kind.map_or("equipment".into(), |kind| format!("{kind:?}").to_lowercase());
        let tags: Vec<_> = parts.iter().map(|(_, tag)| &**tag).collect();
        writeln!(out, "    {kind} {name}: {}", tags.join(", "))?;
    }
    Ok(())
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
