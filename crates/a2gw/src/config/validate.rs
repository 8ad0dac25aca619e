//! Turns the tree into a [`Config`], or into the list of all that is wrong with it.

use std::collections::HashMap;
use std::{net::SocketAddr, path::Path, sync::Arc};

use a2gw_computed::Plan;
use a2gw_core::Listen;

use super::budget::MAX_TABLES;
use super::driver_keys::Section;
use super::equipment::{Instance, check_parts};
use super::home_assistant::doubt_about_states;
use super::tag_directory::TagDirectory;
use super::tree::Node;
use super::{Config, Findings, PortSetup, Problems, case_clashes, computations, ports};
use crate::services;

/// `problems` are those that reading the files has found. File names are relative to `folder`.
/// A valid configuration comes with its warnings.
pub(super) fn validate(
    tree: &Node,
    instances: Vec<Instance>,
    folder: &Path,
    problems: Problems,
) -> Result<(Config, Problems), Problems> {
    let mut findings = Findings::new(tree, problems);
    let config = findings.retry(|findings| read_services(folder, findings));

    for section in [Section::Ports, Section::Devices] {
        let count = tree.find(&[section.name()]).map_or(0, |tables| tables.entries().len());
        if count > MAX_TABLES {
            let message =
                format!("there are more than {MAX_TABLES}; share them among several gateways");
            findings.error(&[section.name()], message);
            return Err(findings.finish());
        }
        section.refuse_unknown_keys(&mut findings);
    }
    let (port_tables, devices) = (findings.read_each("ports"), findings.read_each("devices"));
    let ports = ports::set_up(&port_tables, &devices, folder, &mut findings);
    let has_modbus = tree.find(&["modbus"]).is_some();
    let modbus_units = ports::modbus_units(&devices, has_modbus, &mut findings);
    if tree.find(&["sparkplug"]).is_some() {
        case_clashes::warn(&mut findings);
    }

    let has_computed_tags = ports.iter().any(|port| port.has_computed_tags);
    let needs_linking = has_computed_tags || !instances.is_empty();
    if findings.has_errors() && !needs_linking {
        return Err(findings.finish());
    }
    let (validated, mut ports, mut clock_syncs) = (ports, Vec::new(), Vec::new());
    for port in validated {
        ports.push((port.build)(ports.last()));
        clock_syncs.extend(port.clock_syncs);
    }
    let plan = needs_linking.then(|| link(&mut ports, instances, &mut findings));

    if config.iter().flat_map(|config| &config.mqtt).any(|mqtt| mqtt.home_assistant) {
        warn_of_states(&ports, &mut findings);
    }

    let problems = findings.finish();
    let Some(mut config) = config.filter(|_| !problems.has_errors()) else { return Err(problems) };
    (config.ports, config.clock_syncs) = (ports, clock_syncs);
    config.computations = plan.filter(|_| has_computed_tags).map(Arc::new);
    let mut tags =
        config.ports.iter().flat_map(|port| &port.spec.devices).flat_map(|device| &device.tags);
    config.has_heartbeats = tags.any(|(_, _, options)| options.heartbeat.is_some());
    config.modbus_units = modbus_units;
    config.warnings = problems.warnings();
    Ok((config, problems))
}

/// Makes the checks that need all the tags, and completes the devices with what they find.
fn link(ports: &mut [PortSetup], instances: Vec<Instance>, findings: &mut Findings<'_>) -> Plan {
    let directory = TagDirectory::new(ports, findings.tree());
    instances.iter().for_each(|instance| check_parts(instance, &directory, findings));
    let (plan, links) = computations::link(&directory, &instances, findings);
    let mut equipment = HashMap::<_, Vec<_>>::new();
    for instance in instances {
        equipment.entry(instance.device).or_default().push(instance.equipment);
    }
    for (device, links) in ports.iter_mut().flat_map(|port| &mut port.spec.devices).zip(links) {
        device.equipment = equipment.remove(&device.name).unwrap_or_default();
        device.read_together = links.read_together;
        for tag in links.alarm_inputs {
            if let Some((_, _, options)) = device.tags.get_mut(tag) {
                options.poll_as_for_alarm();
            }
        }
        for (tag, definition) in device.computed_tags.iter_mut().zip(links.definitions) {
            tag.definition = definition;
        }
    }
    plan
}

fn warn_of_states(ports: &[PortSetup], findings: &mut Findings<'_>) {
    for device in ports.iter().flat_map(|port| &port.spec.devices) {
        for (tag, options) in device.tag_options() {
            if let Some(doubt) = options.meaning.as_ref().and_then(doubt_about_states) {
                findings.warn(&["devices", &device.name, "tags", tag, "states"], doubt);
            }
        }
    }
}

/// Reads all but the ports and the devices. `None` if a key has been rejected.
fn read_services(folder: &Path, findings: &mut Findings<'_>) -> Option<Config> {
    let mut config: Config = findings.read(&[])?;
    if let Some((first, second)) = config.tokens.find_duplicates() {
        let message =
            format!("tokens `{first}` and `{second}` have the same secret; give each its own");
        findings.error(&["tokens", second, "sha256"], message);
    }
    let passes = findings.passes(|findings| {
        services::ALL.iter().for_each(|service| (service.validate)(&mut config, folder, findings));
    });
    if passes {
        check_listeners_differ(&config, findings);
    }
    passes.then_some(config)
}

fn check_listeners_differ(config: &Config, findings: &mut Findings<'_>) {
    let of_services = services::ALL.iter().filter_map(|service| {
        Some((service.title.to_owned(), vec![service.name, "listen"], (service.listen)(config)?))
    });
    let of_shares = (config.share.iter()).map(|(port, share)| {
        (format!("[share.{port}]"), vec!["share", port, "listen"], share.listen)
    });
    let mut taken: Vec<(String, SocketAddr)> = Vec::new();
    for (title, path, Listen(ours)) in of_services.chain(of_shares) {
        for (other, theirs) in &taken {
            let shares_ip = ours.ip() == theirs.ip()
                || ours.ip().is_unspecified()
                || theirs.ip().is_unspecified();
            if shares_ip && ours.port() == theirs.port() && ours.port() != 0 {
                let message = format!("{other} listens on {theirs}; use another port");
                findings.error(&path, message);
            }
        }
        taken.push((title, ours));
    }
}
