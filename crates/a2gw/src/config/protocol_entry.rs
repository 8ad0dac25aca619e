//! Validates a port's table and its devices' tables, by calling the port's [`Protocol`].

use std::collections::HashMap;
use std::{path::Path, time::Duration};

use a2gw_core::{DeviceSpec, Name, PortSpec};
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::deserialize::keys_of;
use super::device_table::DeviceTable;
use super::port_table::{Line, PortTable};
use super::update_mode::check_poll;
use super::{ConfiguredPort, DeviceDraft, Findings, PortSetup, Protocol, UpdateMode, action, tags};

/// A [`Protocol`] as plain data, so that different ones fit in a list.
pub(crate) struct ProtocolEntry {
    pub(super) name: &'static str,
    pub(super) can_be_shared: bool,
    pub(super) port_keys: fn() -> &'static [&'static str],
    pub(super) device_keys: fn() -> &'static [&'static str],
    pub(super) port_schema: fn(&mut SchemaGenerator) -> Schema,
    pub(super) device_schema: fn(&mut SchemaGenerator) -> Schema,
    /// `None` after an error.
    pub(super) set_up: fn(&PortTables<'_>, &mut Findings<'_>) -> Option<ValidatedPort>,
}

/// What the configuration says about one port.
pub(super) struct PortTables<'a> {
    pub(super) name: &'a Name,
    pub(super) devices: Vec<&'a Name>,
    /// The folder that file names are relative to.
    pub(super) folder: &'a Path,
}

/// Builds a port, given the one before it.
type Build = dyn FnOnce(Option<&PortSetup>) -> PortSetup;

pub(super) struct ValidatedPort {
    /// Building copies every tag, so it is left out for a configuration that is known to be invalid.
    pub(super) build: Box<Build>,
    pub(super) has_computed_tags: bool,
    /// Kept apart, as a change to these does not restart the port.
    pub(super) clock_syncs: Vec<(Name, Duration)>,
}

impl ProtocolEntry {
    pub(crate) const fn of<P: Protocol>() -> Self {
        Self {
            name: P::NAME,
            can_be_shared: P::CAN_BE_SHARED,
            port_keys: keys_of::<P::PortKeys>,
            device_keys: keys_of::<P::DeviceKeys>,
            port_schema: P::PortKeys::json_schema,
            device_schema: P::DeviceKeys::json_schema,
            set_up: set_up_port::<P>,
        }
    }
}

fn set_up_port<P: Protocol>(
    tables: &PortTables<'_>,
    findings: &mut Findings<'_>,
) -> Option<ValidatedPort> {
    let path = ["ports", tables.name];
    let keys: P::PortKeys = findings.read(&path)?;
    let line = findings.retry(|findings| {
        let table: PortTable = findings.read(&path)?;
        findings.check(&path, table.line(&P::defaults(), P::check_framing))
    });
    let settings = findings.check(&path, P::port(&keys, tables.folder));

    // The devices are checked even if the port has an error, so that all errors show at once.
    let (mut specs, mut devices, mut clock_syncs) = (Vec::new(), Vec::new(), Vec::new());
    for &name in &tables.devices {
        let attempt = |findings: &mut _| set_up_device::<P>(name, &keys, tables.folder, findings);
        if let Some(device) = findings.retry(attempt) {
            clock_syncs.extend(device.clock_sync.map(|tolerance| (name.clone(), tolerance)));
            specs.push(device.spec);
            devices.push(device.settings);
        }
    }
    check_stations_differ::<P>(tables.name, &specs, findings);

    let (Line { transport, timing, scan_time }, settings) = line.zip(settings)?;
    if let Some(hint) = transport.endpoint.likely_mistake() {
        findings.warn(&["ports", tables.name, "path"], hint);
    }
    for (key, warning) in P::framing_warnings(transport.framing) {
        findings.warn(&["ports", tables.name, key], warning);
    }
    let line_model = settings.line_model(&devices, &transport, scan_time);
    let mut spec = PortSpec::new(tables.name.clone(), transport.endpoint.to_string(), line_model);
    spec.timing = timing;
    spec.devices = specs;
    action::check_frames_fit(&spec, findings);
    let port = ConfiguredPort { spec, transport, settings, devices, data_dir: None };
    P::validate(&port, findings);
    let is_polled = P::max_silence(&keys).is_none();
    let has_computed_tags = port.spec.devices.iter().any(|device| !device.computed_tags.is_empty());
    let build =
        Box::new(move |previous: Option<&PortSetup>| PortSetup::new(port, is_polled, previous));
    Some(ValidatedPort { build, has_computed_tags, clock_syncs })
}

struct ValidatedDevice<P: Protocol> {
    spec: DeviceSpec<P::Address>,
    settings: P::Device,
    clock_sync: Option<Duration>,
}

fn set_up_device<P: Protocol>(
    name: &Name,
    port_keys: &P::PortKeys,
    folder: &Path,
    findings: &mut Findings<'_>,
) -> Option<ValidatedDevice<P>> {
    let path = ["devices", name];
    let table: DeviceTable = findings.read(&path)?;
    let keys: P::DeviceKeys = findings.read(&path)?;
    let update_mode =
        UpdateMode::of_device(table.poll, table.stale_after, P::max_silence(port_keys));
    let update_mode = findings.check(&path, update_mode)?;
    findings.check(&path, check_poll(table.poll))?;
    let station = table.station.try_into().unwrap_or(u8::MAX);
    findings.check(&path, P::check_station(station).map_err(|message| ("station", message)))?;
    findings.check(&path, table.modbus_unit())?;

    let is_shared = findings.tree().find(&["share", &table.port]).is_some();
    let mut draft = DeviceDraft::new(name, update_mode, folder, findings);
    draft.is_shared = is_shared;
    (draft.spec.station, draft.spec.model) = (station, table.model);
    let settings = P::device(port_keys, &keys, &mut draft)?;
    tags::read::<P>(&settings, &mut draft);
    P::complete_device(&keys, &settings, &mut draft);
    Some(ValidatedDevice { spec: draft.spec, settings, clock_sync: draft.clock_sync })
}

fn check_stations_differ<P: Protocol>(
    port: &Name,
    devices: &[DeviceSpec<P::Address>],
    findings: &mut Findings<'_>,
) {
    let mut users = HashMap::new();
    for DeviceSpec { name, station, .. } in devices {
        if findings
            .tree()
            .find(&["devices", name])
            .is_some_and(|table| table.has_rejected("station"))
        {
            continue;
        }
        if let Some(other) = users.insert(station, name) {
            let there = findings.origin(&["devices", other, "station"]);
            let message = format!(
                "devices `{other}` ({there}) and `{name}` are both station {station} on port `{port}`; give each {}",
                P::STATION_ADVICE
            );
            findings.error(&["devices", name, "station"], message);
        }
    }
}
