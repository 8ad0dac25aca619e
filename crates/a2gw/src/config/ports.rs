//! The `[ports.NAME]` tables.

use std::collections::HashMap;
use std::time::Duration;

use a2gw_core::{Interval, Name, PortSpec, Timing};
use a2gw_drivers::alpha2::{Alpha2, Target};
use a2gw_drivers::{Endpoint, Framing, Parity, Transport};
use indexmap::IndexMap;
use serde::Deserialize;

use super::problem::{Findings, KeyError};

/// What the α2's menu offers.
const ALPHA2_BAUDS: [u32; 7] = [300, 600, 1200, 2400, 4800, 9600, 19200];
/// These make sense only with a converter or a simulator at the other end.
const FASTER_BAUDS: [u32; 6] = [38400, 57600, 115_200, 230_400, 460_800, 921_600];
pub(crate) const USUAL_SCAN: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PortTable {
    path: String,
    baud: Option<u32>,
    data_bits: Option<u8>,
    parity: Option<ParityWord>,
    stop_bits: Option<u8>,
    timeout: Option<Interval>,
    probe_timeout: Option<Interval>,
    write_timeout: Option<Interval>,
    offline_after: Option<u32>,
    pause: Option<Interval>,
    scan_time: Option<Interval>,
}

#[derive(Clone, Copy, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ParityWord {
    None,
    Odd,
    Even,
}

pub(crate) struct PortSetup {
    pub(crate) spec: PortSpec<Target>,
    pub(crate) transport: Transport,
}

impl PortSetup {
    pub(crate) fn has_pulses(&self) -> bool {
        self.spec.devices.iter().flat_map(|device| &device.tags).any(|tag| tag.2.pulse.is_some())
    }
}

impl PartialEq for PortSetup {
    fn eq(&self, other: &Self) -> bool {
        // The spec has the path, and the pause within its model of the line.
        self.spec == other.spec && self.transport.framing == other.transport.framing
    }
}

/// The ports that are sound, still without their devices.
pub(super) fn set_up(
    tables: &IndexMap<Name, PortTable>,
    findings: &mut Findings<'_>,
) -> Vec<PortSetup> {
    let mut ports = Vec::new();
    let mut users = HashMap::new();
    for (name, table) in tables {
        let real_path =
            std::fs::canonicalize(table.path.trim()).unwrap_or(table.path.trim().into());
        if let Some(other) = users.insert(real_path, name) {
            let there = findings.origin(&["ports", other, "path"]);
            let fix = format!(
                "ports `{other}` ({there}) and `{name}` are both {}; keep one, and put all its \
                 devices on it",
                table.path
            );
            findings.error(&["ports", name, "path"], fix);
        }
        if table.baud.is_some_and(|baud| FASTER_BAUDS.contains(&baud)) {
            findings.warn(&["ports", name, "baud"], "an α2 can be set to at most 19200 baud");
        }
        if table.data_bits == Some(7) {
            findings
                .warn(&["ports", name, "data_bits"], "the α2's protocol is binary, and needs 8");
        }
        ports.extend(findings.check(&["ports", name], table.set_up(name)));
    }
    ports
}

impl PortTable {
    fn set_up(&self, name: &Name) -> Result<PortSetup, KeyError> {
        let endpoint: Endpoint = self.path.trim().parse().map_err(|message| ("path", message))?;
        let mut transport = Transport::new(endpoint);
        let usual = Framing::default();
        transport.framing = framing(
            self.baud.unwrap_or(usual.baud),
            self.data_bits.unwrap_or(usual.data_bits),
            self.parity.unwrap_or(ParityWord::None),
            self.stop_bits.unwrap_or(usual.stop_bits),
        )?;
        transport.pause = wait("pause", self.pause, Duration::ZERO)?;
        let line = Alpha2::line_model(&transport, wait("scan_time", self.scan_time, USUAL_SCAN)?);
        let mut spec = PortSpec::new(name.clone(), transport.endpoint.to_string(), line);
        spec.timing = self.timing()?;
        Ok(PortSetup { spec, transport })
    }

    fn timing(&self) -> Result<Timing, KeyError> {
        let mut timing = Timing::default();
        timing.timeout = wait("timeout", self.timeout, timing.timeout)?;
        timing.probe_timeout = wait("probe_timeout", self.probe_timeout, timing.probe_timeout)?;
        timing.write_timeout = wait("write_timeout", self.write_timeout, timing.write_timeout)?;
        timing.offline_after = self.offline_after.unwrap_or(timing.offline_after);
        if timing.offline_after == 0 {
            return Err(("offline_after", "must be at least 1".into()));
        }
        Ok(timing)
    }
}

pub(crate) fn framing(
    baud: u32,
    data_bits: u8,
    parity: ParityWord,
    stop_bits: u8,
) -> Result<Framing, KeyError> {
    let parity = match parity {
        ParityWord::None => Parity::None,
        ParityWord::Odd => Parity::Odd,
        ParityWord::Even => Parity::Even,
    };
    if !ALPHA2_BAUDS.contains(&baud) && !FASTER_BAUDS.contains(&baud) {
        let fix = format!("use the rate in the controller's ComFormat, one of {ALPHA2_BAUDS:?}");
        Err(("baud", format!("{baud} is not a baud rate; {fix}")))
    } else if !matches!(data_bits, 7 | 8) {
        Err(("data_bits", "must be 7 or 8".into()))
    } else if !matches!(stop_bits, 1 | 2) {
        Err(("stop_bits", "must be 1 or 2".into()))
    } else {
        Ok(Framing { baud, data_bits, parity, stop_bits })
    }
}

/// A time of up to a minute. It may be zero only if its default is.
pub(crate) fn wait(
    key: &'static str,
    given: Option<Interval>,
    default: Duration,
) -> Result<Duration, KeyError> {
    let shortest = default.min(Duration::from_millis(1));
    let time = given.map_or(default, |given| given.0);
    if (shortest..=LONGEST_WAIT).contains(&time) {
        return Ok(time);
    }
    let [shortest, longest, default] = [shortest, LONGEST_WAIT, default].map(Interval);
    Err((key, format!("must be from {shortest} to {longest}; the default is \"{default}\"")))
}
