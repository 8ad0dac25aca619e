//! The `[devices.NAME]` tables.

use std::collections::HashMap;
use std::time::Duration;

use a2gw_core::{DeviceSpec, Input, Interval, Kind, Name, did_you_mean};
use a2gw_drivers::alpha2::Target;
use alpha2::{Model, Station, StationError};
use indexmap::IndexMap;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::problem::{Findings, KeyError};
use super::tag_table::{TagEntry, usual_options};
use super::tags;
use super::{File, PortSetup};

/// A clock is read to the second, and set to the second.
const LEAST_CLOCK_TOLERANCE: Duration = Duration::from_secs(5);
const CLOCK_POLL: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DeviceTable {
    port: String,
    #[serde(default)]
    station: i64,
    model: Option<String>,
    modbus_unit: Option<i64>,
    poll: Option<Interval>,
    time_zone: Option<String>,
    pub(super) clock_sync: Option<Interval>,
    clock_adjust: Option<f64>,
    /// Its rows are among `tags` by now.
    #[serde(rename = "tags_file")]
    _tags_file: Option<String>,
    #[serde(default)]
    tags: IndexMap<Name, TagEntry>,
}

/// Puts the devices on their ports, and returns their Modbus units.
pub(super) fn set_up(
    file: &File,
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
        let Some((spec, unit)) = table.set_up(name, file, findings) else { continue };
        if let Some(other) = stations.insert((&table.port, spec.station), name) {
            let there = findings.origin(&["devices", other, "station"]);
            let fix = format!(
                "devices `{other}` ({there}) and `{name}` are both station {} on port `{}`; give \
                 each the station that is set on its controller",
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
            port.spec.devices.push(spec);
        }
    }
    for port in ports.iter().filter(|port| port.spec.devices.is_empty()) {
        findings.warn(&["ports", &port.spec.name], "no device is on this port");
    }
    units
}

impl DeviceTable {
    fn set_up(
        &self,
        name: &Name,
        file: &File,
        findings: &mut Findings<'_>,
    ) -> Option<(DeviceSpec<Target>, u8)> {
        let path = ["devices", name];
        if !file.ports.contains_key(self.port.as_str()) {
            let hint = did_you_mean(&self.port, file.ports.keys().map(|port| &**port));
            let fix = format!("there is no table [ports.{}]; {hint}", self.port.escape_debug());
            findings.error(&["devices", name, "port"], fix);
        }
        let model = findings.check(&path, self.model())?;
        let tags = tags::set_up(name, &self.tags, model, self.poll, findings);
        let (station, unit) = findings.check(&path, self.numbers())?;
        let mut spec = DeviceSpec::new(name.clone(), station.number());
        (spec.model, spec.tags) = (model.map(|model| model.to_string()), tags);
        findings.check(&path, self.set_up_clock(&mut spec));
        Some((spec, unit))
    }

    fn set_up_clock(&self, spec: &mut DeviceSpec<Target>) -> Result<(), KeyError> {
        if let Some(seconds) = self.clock_adjust {
            let raw =
                usual_options(Target::ClockAdjust).raw(Kind::Word, &Input::Value(seconds.into()));
            spec.fallbacks.push((Target::ClockAdjust, raw.map_err(|why| ("clock_adjust", why))?));
        }
        let has_clock = |spec: &DeviceSpec<_>| spec.tags.iter().any(|tag| tag.1 == Target::Clock);
        if let Some(Interval(tolerance)) = self.clock_sync {
            if tolerance < LEAST_CLOCK_TOLERANCE {
                let fix = "is how far the clock may be off; give \"5s\" or more, or remove it";
                return Err(("clock_sync", fix.into()));
            } else if !has_clock(spec) && self.tags.contains_key("clock") {
                return Err((
                    "clock_sync",
                    "needs a tag with `address = \"clock\"`; add one".into(),
                ));
            } else if !has_clock(spec) {
                spec.tags.extend(tags::plain_tag(Target::Clock, CLOCK_POLL));
            }
        }
        spec.time_zone = match self.time_zone.as_deref().map(str::trim) {
            Some(name) => TimeZone::get(name).or_else(|_| TimeZone::posix(name)).map_err(|_| {
                let fix = "use a name such as \"Europe/Berlin\", with the package tzdata installed";
                ("time_zone", format!("{name:?} is not a time zone; {fix}"))
            })?,
            // UTC in place of an unknown zone would set the clock wrong, and without being asked.
            None if self.clock_sync.is_some() => TimeZone::try_system().map_err(|_| {
                (
                    "clock_sync",
                    "this host has no time zone; give the device a `time_zone`".to_owned(),
                )
            })?,
            None if has_clock(spec) => TimeZone::system(),
            None => TimeZone::UTC,
        };
        Ok(())
    }

    fn model(&self) -> Result<Option<Model>, KeyError> {
        let model = self.model.as_deref().map(str::parse::<Model>).transpose();
        model.map_err(|error| ("model", error.to_string()))
    }

    fn numbers(&self) -> Result<(Station, u8), KeyError> {
        let station = Station::new(self.station.try_into().unwrap_or(u8::MAX))
            .map_err(|error: StationError| ("station", error.to_string()))?;
        match self.modbus_unit.unwrap_or(self.station + 1) {
            unit @ 1..=247 => Ok((station, unit as u8)),
            _ => Err(("modbus_unit", "must be from 1 to 247".into())),
        }
    }
}
