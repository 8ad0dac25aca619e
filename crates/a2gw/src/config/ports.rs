//! The `[ports.NAME]` tables.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_core::{DeviceSpec, Interval, Name, PortSpec, Secret, Timing};
use a2gw_drivers::frames::Role;
use a2gw_drivers::sms;
use a2gw_drivers::{Endpoint, Framing, Parity, Transport};
use indexmap::IndexMap;
use serde::Deserialize;

use super::address::AnyAddress;
use super::link::{Driver, Link, secret_digits};
use super::problem::{Findings, KeyError};

/// What the α2's menu offers.
const ALPHA2_BAUDS: [u32; 7] = [300, 600, 1200, 2400, 4800, 9600, 19200];
/// These make sense only with a converter or a simulator at the other end.
const FASTER_BAUDS: [u32; 6] = [38400, 57600, 115_200, 230_400, 460_800, 921_600];
/// What instruments and modems usually offer.
const USUAL_BAUDS: [u32; 18] = [
    110, 150, 300, 600, 1200, 2400, 4800, 9600, 14400, 19200, 28800, 38400, 57600, 76800, 115_200,
    230_400, 460_800, 921_600,
];
/// The ends of the rates that Linux has names for.
const POSSIBLE_BAUDS: RangeInclusive<u32> = 50..=4_000_000;
pub(crate) const USUAL_SCAN: Duration = Duration::from_millis(10);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A message is valid for five minutes, and its answer takes time too.
const LONGEST_WAIT_FOR_SMS: Duration = Duration::from_secs(600);
const USUAL_DAILY_LIMIT: u16 = 20;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PortTable {
    path: String,
    #[serde(default)]
    pub(super) driver: Driver,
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
    pub(super) role: Option<Role>,
    waiting_time: Option<Interval>,
    pin: Option<Secret>,
    pin_file: Option<PathBuf>,
    daily_limit: Option<u16>,
}

#[derive(Clone, Copy, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ParityWord {
    None,
    Odd,
    Even,
}

#[derive(Clone)]
pub(crate) struct PortSetup {
    pub(crate) spec: PortSpec<AnyAddress>,
    pub(crate) transport: Transport,
    pub(crate) link: Link,
    pub(super) scan: Duration,
}

impl PortSetup {
    pub(crate) fn has_pulses(&self) -> bool {
        self.spec.devices.iter().flat_map(|device| &device.tags).any(|tag| tag.2.pulse.is_some())
    }

    /// Takes over what has been written to the frames of the same devices on the same line.
    pub(crate) fn inherit(&mut self, old: &Self) {
        let (Link::Frames { lists, .. }, Link::Frames { lists: old_lists, .. }, true) =
            (&mut self.link, &old.link, self.spec.path == old.spec.path)
        else {
            return;
        };
        for (device, list) in self.spec.devices.iter().zip(lists) {
            // Its frames hold the instrument's address, so they tell it under any name.
            let likeness =
                |old: &DeviceSpec<_>| (old.identity == device.identity, old.name == device.name);
            let candidates = old.spec.devices.iter().map(likeness).zip(old_lists);
            if let Some(((true, _) | (_, true), old_list)) = candidates.max_by_key(|each| each.0) {
                list.inherit(old_list);
            }
        }
    }
}

impl PartialEq for PortSetup {
    fn eq(&self, other: &Self) -> bool {
        // The spec has the path.
        let line = |port: &Self| (port.transport.framing, port.transport.pause);
        self.spec == other.spec && self.link == other.link && line(self) == line(other)
    }
}

/// The ports that are sound, still without their devices.
pub(super) fn set_up(
    tables: &IndexMap<Name, PortTable>,
    folder: &Path,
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
        let is_alpha2 = table.driver == Driver::Alpha2;
        if is_alpha2 && table.baud.is_some_and(|baud| FASTER_BAUDS.contains(&baud)) {
            findings.warn(&["ports", name, "baud"], "an α2 can be set to at most 19200 baud");
        }
        if let (Driver::Frames | Driver::Alpha2Sms, Some(baud)) = (table.driver, table.baud)
            && !USUAL_BAUDS.contains(&baud)
        {
            let doubt = format!("{baud} is an unusual rate; check it, and that the adapter has it");
            findings.warn(&["ports", name, "baud"], doubt);
        }
        if is_alpha2 && table.data_bits == Some(7) {
            findings
                .warn(&["ports", name, "data_bits"], "the α2's protocol is binary, and needs 8");
        }
        ports.extend(findings.check(&["ports", name], table.set_up(name, folder)));
    }
    ports
}

impl PortTable {
    fn set_up(&self, name: &Name, folder: &Path) -> Result<PortSetup, KeyError> {
        self.driver.refuse_others(&[
            ("role", self.role.is_some(), Driver::Frames),
            ("waiting_time", self.waiting_time.is_some(), Driver::F2),
            ("pin", self.pin.is_some() || self.pin_file.is_some(), Driver::Alpha2Sms),
            ("daily_limit", self.daily_limit.is_some(), Driver::Alpha2Sms),
        ])?;
        let endpoint: Endpoint = self.path.trim().parse().map_err(|message| ("path", message))?;
        let mut transport = Transport::new(endpoint);
        transport.framing = self.framing()?;
        transport.pause = wait("pause", self.pause, Duration::ZERO)?;
        let (link, scan) = (self.link(folder)?, wait("scan_time", self.scan_time, USUAL_SCAN)?);
        let line = link.line_model(&transport, scan);
        let mut spec = PortSpec::new(name.clone(), transport.endpoint.to_string(), line);
        spec.timing = self.timing()?;
        Ok(PortSetup { spec, transport, link, scan })
    }

    fn framing(&self) -> Result<Framing, KeyError> {
        let (usual, is_f2) = (Framing::default(), self.driver == Driver::F2);
        let (data_bits, parity) =
            if is_f2 { (7, ParityWord::Even) } else { (usual.data_bits, ParityWord::None) };
        let baud = self.baud.unwrap_or(usual.baud);
        check_baud(self.driver, baud)?;
        if is_f2 && matches!(self.parity, Some(ParityWord::None)) {
            return Err(("parity", "the F2-232GF's switch 4 gives \"even\" or \"odd\"".into()));
        }
        any_framing(
            baud,
            self.data_bits.unwrap_or(data_bits),
            self.parity.unwrap_or(parity),
            self.stop_bits.unwrap_or(usual.stop_bits),
        )
    }

    fn link(&self, folder: &Path) -> Result<Link, KeyError> {
        Ok(match self.driver {
            Driver::Alpha2 => Link::Alpha2,
            Driver::Frames => Link::Frames {
                role: self.role.unwrap_or_default(),
                lists: Vec::new(),
                silences: Vec::new(),
            },
            Driver::F2 => {
                let waiting_time = self.waiting_time.map(|time| time.0);
                if waiting_time.is_some_and(|time| {
                    (0..=10).all(|steps| time != Duration::from_millis(10 * steps))
                }) {
                    return Err((
                        "waiting_time",
                        "must be from \"0ms\" to \"100ms\", in steps of 10".into(),
                    ));
                }
                Link::F2 { waiting_time }
            }
            Driver::Alpha2Sms => Link::Sms(sms::Settings {
                pin: secret_digits("pin", &self.pin, self.pin_file.as_deref(), folder, 8)?,
                daily_limit: self.daily_limit.unwrap_or(USUAL_DAILY_LIMIT),
                ..sms::Settings::default()
            }),
        })
    }

    fn timing(&self) -> Result<Timing, KeyError> {
        let (mut timing, seconds) = (Timing::default(), Duration::from_secs);
        let mut longest_write = LONGEST_WAIT;
        match self.driver {
            Driver::Alpha2 => {}
            Driver::Frames => timing.timeout = Duration::from_millis(500),
            Driver::F2 => timing.timeout = seconds(5),
            Driver::Alpha2Sms => {
                (timing.timeout, timing.write_timeout, longest_write) =
                    (seconds(5), seconds(60), LONGEST_WAIT_FOR_SMS);
            }
        }
        timing.timeout = wait("timeout", self.timeout, timing.timeout)?;
        timing.probe_timeout = wait("probe_timeout", self.probe_timeout, timing.probe_timeout)?;
        timing.write_timeout =
            wait_up_to(longest_write, "write_timeout", self.write_timeout, timing.write_timeout)?;
        timing.offline_after = self.offline_after.unwrap_or(timing.offline_after);
        if timing.offline_after == 0 {
            return Err(("offline_after", "must be at least 1".into()));
        }
        Ok(timing)
    }
}

fn check_baud(driver: Driver, baud: u32) -> Result<(), KeyError> {
    let fix = match driver {
        Driver::Alpha2 if !ALPHA2_BAUDS.contains(&baud) && !FASTER_BAUDS.contains(&baud) => {
            format!(
                "an α2 has no rate of {baud}; use the one in its ComFormat, which is one of {ALPHA2_BAUDS:?}"
            )
        }
        Driver::F2 if ![1200, 2400, 4800, 9600].contains(&baud) => {
            "the F2-232GF's switches 1 and 2 give 1200, 2400, 4800 or 9600".into()
        }
        Driver::Frames | Driver::Alpha2Sms if !POSSIBLE_BAUDS.contains(&baud) => {
            let (lowest, highest) = POSSIBLE_BAUDS.into_inner();
            format!(
                "must be from {lowest} to {highest}; use the rate of the other end, such as 9600"
            )
        }
        _ => return Ok(()),
    };
    Err(("baud", fix))
}

/// The framing of a line of α2 controllers.
pub(crate) fn framing(
    baud: u32,
    data_bits: u8,
    parity: ParityWord,
    stop_bits: u8,
) -> Result<Framing, KeyError> {
    check_baud(Driver::Alpha2, baud)?;
    any_framing(baud, data_bits, parity, stop_bits)
}

fn any_framing(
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
    if !matches!(data_bits, 7 | 8) {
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
    wait_up_to(LONGEST_WAIT, key, given, default)
}

fn wait_up_to(
    longest: Duration,
    key: &'static str,
    given: Option<Interval>,
    default: Duration,
) -> Result<Duration, KeyError> {
    let shortest = default.min(Duration::from_millis(1));
    let time = given.map_or(default, |given| given.0);
    if (shortest..=longest).contains(&time) {
        return Ok(time);
    }
    let [shortest, longest, default] = [shortest, longest, default].map(Interval);
    Err((key, format!("must be from {shortest} to {longest}; the default is \"{default}\"")))
}
