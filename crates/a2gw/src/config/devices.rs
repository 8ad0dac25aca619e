//! The `[devices.NAME]` tables.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_core::{DeviceSpec, Interval, Name, Secret, TagOptions, did_you_mean};
use a2gw_drivers::frames::{FrameList, FrameTable, Role};
use a2gw_drivers::sms;
use alpha2::{Model, Station, StationError};
use indexmap::IndexMap;
use serde::Deserialize;

use super::address::{AnyAddress, Dialect};
use super::link::{Driver, Link, secret_digits};
use super::problem::{Findings, KeyError};
use super::tag_table::{NOT_POLLED, Pace, TagEntry, check_poll};
use super::{File, PortSetup, tags};

const MITSUBISHI: &str = "Mitsubishi Electric";
const SILENCE_OF_A_MASTER: Duration = Duration::from_secs(10);
/// A daily report may be a little late.
const SILENCE_BY_SMS: Duration = Duration::from_secs(25 * 3600);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DeviceTable {
    port: String,
    #[serde(default)]
    station: i64,
    model: Option<String>,
    modbus_unit: Option<i64>,
    poll: Option<Interval>,
    stale_after: Option<Interval>,
    pub(super) time_zone: Option<String>,
    pub(super) clock_sync: Option<Interval>,
    pub(super) clock_adjust: Option<f64>,
    #[serde(default)]
    frames: IndexMap<Name, FrameTable>,
    phone: Option<String>,
    password: Option<Secret>,
    password_file: Option<PathBuf>,
    /// Its rows are among `tags` by now.
    #[serde(rename = "tags_file")]
    _tags_file: Option<String>,
    #[serde(default)]
    pub(super) tags: IndexMap<Name, TagEntry>,
}

/// Puts the devices on their ports, and returns their Modbus units.
pub(super) fn set_up(
    file: &File,
    folder: &Path,
    ports: &mut [PortSetup],
    findings: &mut Findings<'_>,
) -> Vec<(u8, Name)> {
    if file.devices.is_empty() {
        let fix = "there is no device; add a table such as [devices.boiler], with `port = \"NAME\"` \
                   for a table [ports.NAME] that has a `path`";
        findings.error(&["devices"], fix);
    }
    let mut stations = HashMap::new();
    let (mut units, mut users) = (Vec::new(), HashMap::new());
    for (name, table) in &file.devices {
        let port_table = file.ports.get(table.port.as_str());
        if port_table.is_none() {
            let hint = did_you_mean(&table.port, file.ports.keys().map(|port| &**port));
            let fix = format!("there is no table [ports.{}]; {hint}", table.port.escape_debug());
            findings.error(&["devices", name, "port"], fix);
            // Read for the wrong driver, the rest would give errors that mislead.
            if file.ports.values().any(|port| port.driver != Driver::Alpha2) {
                continue;
            }
        }
        let (driver, role) =
            port_table.map(|port| (port.driver, port.role.unwrap_or_default())).unwrap_or_default();
        let Some(Device { spec, unit, part }) =
            table.set_up(name, (driver, role), folder, findings)
        else {
            continue;
        };
        if let Some(other) = stations.insert((&table.port, spec.station), name) {
            let there = findings.origin(&["devices", other, "station"]);
            let own = if driver == Driver::Alpha2 {
                "the station that is set on its controller"
            } else {
                "a `station` of its own"
            };
            let fix = format!(
                "devices `{other}` ({there}) and `{name}` are both station {} on port `{}`; give each {own}",
                spec.station, table.port
            );
            findings.error(&["devices", name, "station"], fix);
        } else if let Some(other) = users.insert(unit, name).filter(|_| file.modbus.is_some()) {
            let there = findings.origin(&["devices", other, "modbus_unit"]);
            let fix = format!(
                "devices `{other}` ({there}) and `{name}` are both Modbus unit {unit}; give one \
                 another `modbus_unit` (the default is the station plus 1)"
            );
            findings.error(&["devices", name, "modbus_unit"], fix);
        }
        units.push((unit, name.clone()));
        if let Some(port) = ports.iter_mut().find(|port| *port.spec.name == *table.port) {
            findings.check(&["devices", name], port.add(spec, part));
        }
    }
    ports.iter_mut().for_each(|port| port.complete(findings));
    units
}

struct Device {
    spec: DeviceSpec<AnyAddress>,
    unit: u8,
    part: Part,
}

/// What a device's driver has to know of it.
enum Part {
    Nothing,
    Frames(FrameList, Duration),
    Remote(sms::Phone, Option<Secret>),
}

impl PortSetup {
    fn add(&mut self, device: DeviceSpec<AnyAddress>, part: Part) -> Result<(), KeyError> {
        match (&mut self.link, part) {
            (Link::F2 { .. }, _) if !self.spec.devices.is_empty() => {
                return Err((
                    "port",
                    "an F2-232GF has a port to itself; give this device another".into(),
                ));
            }
            (Link::Frames { lists, silences, .. }, Part::Frames(list, silence)) => {
                lists.push(list);
                silences.push(silence);
            }
            (Link::Sms(settings), Part::Remote(phone, password)) => {
                if let Some(other) = settings.remotes.iter().position(|remote| remote.0 == phone) {
                    return Err((
                        "phone",
                        format!("is also that of `{}`; correct one", self.spec.devices[other].name),
                    ));
                }
                settings.remotes.push((phone, password));
            }
            _ => {}
        }
        self.spec.devices.push(device);
        Ok(())
    }

    /// Once it has all its devices.
    fn complete(&mut self, findings: &mut Findings<'_>) {
        self.spec.line = self.link.line_model(&self.transport, self.scan);
        if self.spec.devices.is_empty() {
            findings.warn(&["ports", &self.spec.name], "no device is on this port");
        }
        let Link::Frames { role, lists, .. } = &self.link else { return };
        for (device, list) in self.spec.devices.iter().zip(lists) {
            let fields = device.tags.iter().filter_map(|tag| tag.1.field());
            if self.transport.framing.data_bits == 7
                && let Some(frame) = list.needs_eight_bits(&fields)
            {
                let fix = "7 data bits cannot carry its bytes above 7F; use `data_bits = 8`, or `ascii = true` on its arrays";
                findings.error(&["devices", &device.name, "frames", frame], fix);
            }
        }
        if let Some([(first, other), (second, frame)]) = FrameList::lookalikes(lists) {
            let path = ["devices", &self.spec.devices[second].name, "frames", frame];
            let clash = format!(
                "no constant tells it from `{other}` of `{}`",
                self.spec.devices[first].name
            );
            match role {
                Role::Slave => findings.error(&path, format!("{clash}; give each its own")),
                Role::Master => findings.warn(&path, format!("{clash}, so a reply that is two timeouts late would give wrong values; keep `timeout` ample")),
            }
        }
    }
}

impl DeviceTable {
    fn set_up(
        &self,
        name: &Name,
        (driver, role): (Driver, Role),
        folder: &Path,
        findings: &mut Findings<'_>,
    ) -> Option<Device> {
        let path = ["devices", name];
        findings.check(&path, self.refuse_keys_of_others(driver))?;
        let pace = findings.check(&path, self.pace(driver, role))?;
        findings.check(&path, check_poll(self.poll));
        let mut spec = DeviceSpec::new(name.clone(), 0);
        (spec.model, spec.maker) = (self.model.clone(), Some(MITSUBISHI));
        let part = match driver {
            Driver::Alpha2 => {
                let model = findings.check(&path, self.model())?;
                spec.tags = tags::set_up(name, &self.tags, Dialect::Alpha2(model), pace, findings);
                spec.model = model.map(|model| model.to_string());
                findings.check(&path, self.set_up_clock(&mut spec));
                Part::Nothing
            }
            Driver::F2 => {
                spec.tags = tags::set_up(name, &self.tags, Dialect::F2, pace, findings);
                spec.model.get_or_insert("F1/F2".into());
                Part::Nothing
            }
            Driver::Frames => self.set_up_frames(&mut spec, role, pace, findings)?,
            Driver::Alpha2Sms => {
                spec.tags = tags::set_up(name, &self.tags, Dialect::Sms, pace, findings);
                findings.check(&path, self.set_up_remote(&mut spec, folder))?
            }
        };
        let unit;
        (spec.station, unit) = findings.check(&path, self.numbers(driver))?;
        Some(Device { spec, unit, part })
    }

    fn refuse_keys_of_others(&self, driver: Driver) -> Result<(), KeyError> {
        driver.refuse_others(&[
            ("time_zone", self.time_zone.is_some(), Driver::Alpha2),
            ("clock_sync", self.clock_sync.is_some(), Driver::Alpha2),
            ("clock_adjust", self.clock_adjust.is_some(), Driver::Alpha2),
            ("frames", !self.frames.is_empty(), Driver::Frames),
            ("phone", self.phone.is_some(), Driver::Alpha2Sms),
            (
                "password",
                self.password.is_some() || self.password_file.is_some(),
                Driver::Alpha2Sms,
            ),
        ])
    }

    fn pace(&self, driver: Driver, role: Role) -> Result<Pace, KeyError> {
        let usual_silence = match (driver, role) {
            (Driver::Frames, Role::Slave) => SILENCE_OF_A_MASTER,
            (Driver::Alpha2Sms, _) => SILENCE_BY_SMS,
            _ if self.stale_after.is_some() => {
                return Err((
                    "stale_after",
                    "on a polled device, it is a key of each tag; move it there".into(),
                ));
            }
            _ => {
                return Ok(Pace::Polled(
                    self.poll.map_or(TagOptions::default().poll, |poll| poll.0),
                ));
            }
        };
        match self.stale_after.map_or(usual_silence, |silence| silence.0) {
            _ if self.poll.is_some() => Err(("poll", NOT_POLLED.into())),
            silence if silence.as_secs() == 0 => {
                Err(("stale_after", "must be \"1s\" or more".into()))
            }
            silence => Ok(Pace::Unasked(silence)),
        }
    }

    fn set_up_frames(
        &self,
        spec: &mut DeviceSpec<AnyAddress>,
        role: Role,
        pace: Pace,
        findings: &mut Findings<'_>,
    ) -> Option<Part> {
        let name = &spec.name;
        if self.frames.is_empty() || self.tags.is_empty() {
            let fix = format!(
                "needs tables [devices.{name}.frames.NAME], and tags in their arrays; see config/frames.toml"
            );
            findings.error(&["devices", name], fix);
            return None;
        }
        let list = FrameList::new(role, &self.frames.iter().collect::<Vec<_>>());
        let list = list
            .map_err(|(frame, (key, why))| {
                findings.error(&["devices", name, "frames", &frame, key], why);
            })
            .ok()?;
        spec.tags = tags::set_up(name, &self.tags, Dialect::Frames(&list), pace, findings);
        let fields = spec.tags.iter().filter_map(|tag| tag.1.field());
        if let Some(frame) = list.idle_poll(&fields).filter(|_| spec.tags.len() == self.tags.len())
        {
            findings.error(
                &["devices", name, "frames", frame, "polled"],
                "it is sent as often as its reply's tags ask, and there is none; add one",
            );
        }
        (spec.maker, spec.identity) = (None, list.to_string());
        spec.model.get_or_insert("User-defined frames".into());
        let (Pace::Polled(silence) | Pace::Unasked(silence)) = pace;
        Some(Part::Frames(list, silence))
    }

    fn set_up_remote(
        &self,
        spec: &mut DeviceSpec<AnyAddress>,
        folder: &Path,
    ) -> Result<Part, KeyError> {
        let phone: sms::Phone =
            self.phone.as_deref().unwrap_or_default().parse().map_err(|why| ("phone", why))?;
        spec.identity = phone.as_str().into();
        Ok(Part::Remote(
            phone,
            secret_digits("password", &self.password, self.password_file.as_deref(), folder, 4)?,
        ))
    }

    fn model(&self) -> Result<Option<Model>, KeyError> {
        let model = self.model.as_deref().map(str::parse::<Model>).transpose();
        model.map_err(|error| ("model", error.to_string()))
    }

    /// Its station and its Modbus unit.
    fn numbers(&self, driver: Driver) -> Result<(u8, u8), KeyError> {
        let station = self.station.try_into().unwrap_or(u8::MAX);
        if driver == Driver::Alpha2 {
            Station::new(station).map_err(|error: StationError| ("station", error.to_string()))?;
        } else if station > 246 {
            return Err(("station", "must be from 0 to 246".into()));
        }
        match self.modbus_unit.unwrap_or(self.station + 1) {
            unit @ 1..=247 => Ok((station, unit as u8)),
            _ => Err(("modbus_unit", "must be from 1 to 247".into())),
        }
    }
}
