//! Gives each port its driver and its devices, and makes the checks that span ports.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use a2gw_core::{Name, did_you_mean};
use indexmap::IndexMap;

use super::device_table::DeviceTable;
use super::driver_keys::Section;
use super::port_table::PortTable;
use super::protocol_entry::{PortTables, ValidatedPort};
use super::{Findings, ProtocolEntry, tags};
use crate::protocols;

/// Validates every port, and returns those that could be set up. Errors go to `findings`.
pub(super) fn set_up(
    ports: &IndexMap<Name, PortTable>,
    devices: &IndexMap<Name, DeviceTable>,
    folder: &Path,
    findings: &mut Findings<'_>,
) -> Vec<ValidatedPort> {
    check_paths_differ(ports, findings);
    let mut validated = Vec::new();
    let mut checked = HashSet::new();
    for name in ports.keys() {
        let Some(protocol) = find_protocol(name, findings) else { continue };
        Section::Ports.check_keys_suit(name, protocol, findings);
        if !protocol.can_be_shared && findings.tree().find(&["share", name]).is_some() {
            let message = format!(
                "only a line of α2 controllers can be shared, and this port's driver is \"{}\"; remove this table",
                protocol.name
            );
            findings.error(&["share", name], message);
        }
        let on_port = devices.iter().filter(|(_, table)| table.port == **name);
        let mut devices: Vec<_> = on_port.map(|(name, _)| name).collect();
        if devices.is_empty() && !findings.has_errors() {
            findings.warn(&["ports", name], "no device is on this port");
        }
        // With the wrong driver, the rest of a device's table would give misleading errors.
        devices.retain(|name| Section::Devices.check_keys_suit(name, protocol, findings));
        checked.extend(devices.iter().map(|name| &***name));
        validated.extend((protocol.set_up)(&PortTables { name, devices, folder }, findings));
    }
    check_devices_have_ports(devices, findings);
    check_shares_have_ports(findings);
    for (device, _) in findings.tree().entries_at(&["devices"]) {
        if !checked.contains(device) {
            tags::check_without_driver(device, findings);
        }
    }
    validated
}

fn find_protocol(port: &Name, findings: &mut Findings<'_>) -> Option<&'static ProtocolEntry> {
    let path = ["ports", port, "driver"];
    let Some(node) = findings.tree().find(&path) else { return protocols::ALL.first() };
    let names: Vec<_> = protocols::ALL.iter().map(|protocol| protocol.name).collect();
    let index = node.choose(&names).map_err(|message| findings.error(&path, message)).ok()?;
    Some(&protocols::ALL[index])
}

fn check_paths_differ(ports: &IndexMap<Name, PortTable>, findings: &mut Findings<'_>) {
    let mut users = HashMap::new();
    for (name, PortTable { path, .. }) in ports {
        let Some(path) = path else { continue };
        let real_path = std::fs::canonicalize(path.trim()).unwrap_or(path.trim().into());
        if let Some(other) = users.insert(real_path, name) {
            let there = findings.origin(&["ports", other, "path"]);
            let message = format!(
                "ports `{other}` ({there}) and `{name}` are both {path}; keep one, and put all its devices on it"
            );
            findings.error(&["ports", name, "path"], message);
        }
    }
}

fn check_devices_have_ports(devices: &IndexMap<Name, DeviceTable>, findings: &mut Findings<'_>) {
    let tree = findings.tree();
    // Tables with errors count too.
    let names = |section| tree.entries_at(&[section]).map(|e| e.0);
    if names("devices").next().is_none() && !tree.has_rejected("devices") {
        let message = "there is no device; add a table such as [devices.boiler], with `port = \"NAME\"` \
                       for a table [ports.NAME] that has a `path`";
        findings.error(&["devices"], message);
    }
    for (name, DeviceTable { port, .. }) in devices {
        if !names("ports").any(|each| each == port) && !tree.has_rejected("ports") {
            let hint = did_you_mean(port, names("ports"));
            let message = format!("there is no table [ports.{}]; {hint}", port.escape_debug());
            findings.error(&["devices", name, "port"], message);
        }
    }
}

fn check_shares_have_ports(findings: &mut Findings<'_>) {
    let tree = findings.tree();
    let ports = || tree.entries_at(&["ports"]).map(|(name, _)| name);
    for (name, _) in
        tree.entries_at(&["share"]).filter(|(name, _)| !ports().any(|port| port == *name))
    {
        let message = format!(
            "there is no table [ports.{}]; {}",
            name.escape_debug(),
            did_you_mean(name, ports())
        );
        findings.error(&["share", name], message);
    }
}

/// Each device with its Modbus unit. If Modbus is on (`is_served`), sharing a unit is an error.
pub(super) fn modbus_units(
    devices: &IndexMap<Name, DeviceTable>,
    is_served: bool,
    findings: &mut Findings<'_>,
) -> Vec<(u8, Name)> {
    let (mut units, mut users) = (Vec::new(), HashMap::new());
    for (name, table) in devices {
        let Ok(unit) = table.modbus_unit() else { continue };
        if ["station", "modbus_unit"]
            .iter()
            .any(|key| findings.is_rejected(&["devices", name, key]))
        {
            continue;
        }
        let place = (&table.port, table.station);
        // Two devices at one station have been reported already.
        if let Some((other, other_place)) = users.insert(unit, (name, place))
            && is_served
            && other_place != place
        {
            let there = findings.origin(&["devices", other, "modbus_unit"]);
            let message = format!(
                "devices `{other}` ({there}) and `{name}` are both Modbus unit {unit}; give one \
                 another `modbus_unit` (the default is the station plus 1)"
            );
            findings.error(&["devices", name, "modbus_unit"], message);
        }
        units.push((unit, name.clone()));
    }
    units
}
