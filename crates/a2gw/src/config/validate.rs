//! Turns the tree into a [`Config`], or into the list of all that is wrong with it.

use std::mem::take;
use std::{net::SocketAddr, path::Path};

use serde::Deserialize;

use super::driver_keys::Section;
use super::tree::Node;
use super::{Config, Findings, Problems, case_clashes, ports};
use crate::services;

/// File names are relative to `folder`.
pub(super) fn validate(tree: &Node, folder: &Path) -> Result<Config, Problems> {
    Section::Ports.refuse_unknown_keys(tree)?;
    Section::Devices.refuse_unknown_keys(tree)?;
    let mut config = Config::deserialize(tree).map_err(|problem| problem.at(&tree.origin))?;
    let mut findings = Findings::new(tree);

    if let Some((first, second)) = config.tokens.find_duplicates() {
        let message =
            format!("tokens `{first}` and `{second}` have the same secret; give each its own");
        findings.error(&["tokens", second, "sha256"], message);
    }
    for service in services::ALL {
        (service.validate)(&mut config, folder, &mut findings);
    }
    check_listeners_differ(&config, &mut findings);

    let (port_tables, devices) = (take(&mut config.port_tables), take(&mut config.device_tables));
    for port in ports::set_up(&port_tables, &devices, folder, &mut findings) {
        config.ports.push(port.setup);
        config.clock_syncs.extend(port.clock_syncs);
    }
    config.modbus_units = ports::modbus_units(&devices, config.modbus.is_some(), &mut findings);
    if config.sparkplug.is_some() {
        case_clashes::warn(&devices, &mut findings);
    }
    config.warnings = findings.finish()?;
    Ok(config)
}

fn check_listeners_differ(config: &Config, findings: &mut Findings<'_>) {
    let mut taken: Vec<(&str, SocketAddr)> = Vec::new();
    for service in services::ALL {
        let Some(ours) = (service.listen)(config).map(|listen| listen.0) else { continue };
        for (other, theirs) in &taken {
            let shares_ip = ours.ip() == theirs.ip()
                || ours.ip().is_unspecified()
                || theirs.ip().is_unspecified();
            if shares_ip && ours.port() == theirs.port() && ours.port() != 0 {
                let message = format!("{other} listens on {theirs}; use another port");
                findings.error(&[service.name, "listen"], message);
            }
        }
        taken.push((service.title, ours));
    }
}
