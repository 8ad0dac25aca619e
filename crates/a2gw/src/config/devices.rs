//! The `[devices.NAME]` tables.

use std::collections::HashMap;

use a2gw_core::{DeviceSpec, Interval, Name, did_you_mean};
use a2gw_drivers::alpha2::Target;
use alpha2::{Model, Station, StationError};
use indexmap::IndexMap;
use serde::Deserialize;

use super::problem::{Findings, KeyError};
use super::tags::{self, TagEntry};
use super::{File, PortSetup};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DeviceTable {
    port: String,
    #[serde(default)]
    station: i64,
    model: Option<String>,
    modbus_unit: Option<i64>,
    poll: Option<Interval>,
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
    let mut units = IndexMap::new();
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
        } else if let Some(other) = units.insert(unit, name).filter(|_| file.modbus.is_some()) {
            let there = findings.origin(&["devices", other, "modbus_unit"]);
            let fix = format!(
                "devices `{other}` ({there}) and `{name}` are both Modbus unit {unit}; give one \
                 another `modbus_unit` (the default is the station plus 1)"
            );
            findings.error(&["devices", name, "modbus_unit"], fix);
        }
        if let Some(port) = ports.iter_mut().find(|port| *port.spec.name == *table.port) {
            port.spec.devices.push(spec);
        }
    }
    for port in ports.iter().filter(|port| port.spec.devices.is_empty()) {
        findings.warn(&["ports", &port.spec.name], "no device is on this port");
    }
    units.into_iter().map(|(unit, name)| (unit, name.clone())).collect()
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
        Some((spec, unit))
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
