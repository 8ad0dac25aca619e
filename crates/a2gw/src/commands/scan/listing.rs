//! What a scan has found, as a configuration.

use std::fmt::Write;
use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{DeviceSpec, Interval, PortSpec, Timing};
use a2gw_drivers::Parity;
use a2gw_drivers::alpha2::{Alpha2, Target};

use crate::config::serial::DEFAULT_SCAN_TIME;
use crate::direct::{Connection, Controller, DEVICE};
use crate::protocols::alpha2::{default_options, plain_tag};

/// The poll periods to choose from, in seconds, if the line cannot keep the bounds of `"auto"`.
const PERIODS: [u64; 9] = [1, 2, 5, 10, 20, 30, 60, 300, 3600];
/// Polling may use this share of the line's time. The rest is left for writes.
const MAX_LOAD: f64 = 0.9;

pub(super) fn configuration(line: &Connection, controllers: &[Controller]) -> String {
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = write_all(&mut text, line, controllers);
    text
}

fn write_all(out: &mut String, line: &Connection, controllers: &[Controller]) -> std::fmt::Result {
    let (transport, framing) = (&line.transport, line.transport.framing);
    writeln!(
        out,
        "# Found by `a2gw scan`. It runs as it is, and only reads. Each comment is the value found.\n\
         # Rename the tags that you need and delete the others, which leaves the line more time.\n\
         # To write one, give it a table: setpoint = {{ address = \"CW5\", writable = true }}\n\n\
         [ports.line]\npath = {}\nbaud = {}",
        // A JSON string is a TOML string too.
        serde_json::Value::from(transport.endpoint.to_string()),
        framing.baud
    )?;
    if framing.parity != Parity::None {
        writeln!(
            out,
            "parity = \"{}\"",
            if framing.parity == Parity::Odd { "odd" } else { "even" }
        )?;
    }
    if framing.stop_bits != 1 {
        writeln!(out, "stop_bits = {}", framing.stop_bits)?;
    }
    if !transport.pause.is_zero() {
        writeln!(out, "pause = \"{}\"", Interval(transport.pause))?;
    }
    if line.timing.timeout != Timing::default().timeout {
        writeln!(out, "timeout = \"{}\"", Interval(line.timing.timeout))?;
    }

    let poll = match choose_poll(line, controllers) {
        Poll::Auto => "\"auto\"  # reads most often what moves".to_owned(),
        Poll::Every(period) => {
            format!("\"{}\"  # with fewer tags, \"auto\" is faster", Interval(period))
        }
    };
    for controller in controllers {
        let station = controller.station;
        let name =
            if controllers.len() == 1 { DEVICE.to_owned() } else { format!("{DEVICE}{station}") };
        writeln!(out, "\n# Station {station}: {}.", controller.summary())?;
        writeln!(out, "[devices.{name}]\nport = \"line\"\nstation = {station}\npoll = {poll}")?;
        writeln!(out, "\n[devices.{name}.tags]")?;
        write_tags(controller, out)?;
    }
    Ok(())
}

/// `"auto"`, or else the shortest of [`PERIODS`], that keeps the load below [`MAX_LOAD`].
fn choose_poll(line: &Connection, controllers: &[Controller]) -> Poll {
    let load = |poll: Poll| {
        let mut port = PortSpec::new(
            DEVICE.parse().ok()?,
            String::new(),
            Alpha2::line_model(&line.transport, DEFAULT_SCAN_TIME),
        );
        for controller in controllers {
            let mut device = DeviceSpec::new(port.name.clone(), controller.station.number());
            device.tags =
                controller.readable().filter_map(|target| plain_tag(target, poll)).collect();
            port.devices.push(device);
        }
        Some(port.forecast())
            .filter(|forecast| forecast.stretch == 1.0)
            .map(|forecast| forecast.load)
    };
    let periods = PERIODS.map(|seconds| Poll::Every(Duration::from_secs(seconds)));
    [Poll::Auto]
        .into_iter()
        .chain(periods)
        .find(|&poll| load(poll).is_some_and(|load| load <= MAX_LOAD))
        .unwrap_or(periods[PERIODS.len() - 1])
}

fn write_tags(controller: &Controller, out: &mut String) -> std::fmt::Result {
    for (target, answer) in &controller.readings {
        let entry = match target {
            Target::TimeSwitch(_) => {
                format!("{{ address = \"{target}\", type = \"time_switch\" }}")
            }
            _ => format!("\"{target}\""),
        };
        match answer {
            Ok(raw) => {
                let options = default_options(*target);
                let label =
                    options.label.as_ref().map(|label| format!(" ({label})")).unwrap_or_default();
                writeln!(
                    out,
                    "{:<13} # {}{label}",
                    format!("{target} = {entry}"),
                    options.value(raw)
                )?;
            }
            // Addresses that this controller lacks are not listed.
            Err(_) if matches!(target, Target::Numbered(_)) => {}
            Err(why) => writeln!(out, "# {target} = {entry} does not work: {why}")?,
        }
    }
    Ok(())
}
