//! Turns the tree into a [`Config`], or into the list of all that is wrong with it.

use std::mem::take;
use std::path::Path;

use serde::Deserialize;

use super::driver_keys::Section;
use super::tree::Node;
use super::{Config, Findings, Problems, case_clashes, ports};

/// File names are relative to `folder`.
pub(super) fn validate(tree: &Node, folder: &Path) -> Result<Config, Problems> {
    Section::Ports.refuse_unknown_keys(tree)?;
    Section::Devices.refuse_unknown_keys(tree)?;
    let mut config = Config::deserialize(tree).map_err(|problem| problem.at(&tree.origin))?;
    let mut findings = Findings::new(tree);

    config.prepare_services(folder, &mut findings);
    if config.influx.is_some() {
        config.history.get_or_insert_default();
    }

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

impl Config {
    fn prepare_services(&mut self, folder: &Path, findings: &mut Findings<'_>) {
        if let Some((first, second)) = self.tokens.twins() {
            let fix =
                format!("tokens `{first}` and `{second}` have the same secret; give each its own");
            findings.error(&["tokens", second, "sha256"], fix);
        }
        if self.http.anonymous.is_some() && !self.tokens.is_empty() {
            findings.warn(
                &["http", "anonymous"],
                "has no effect, as every caller needs a token once there is one",
            );
        }
        findings.check(&["http"], self.http.prepare(&self.tokens, folder));
        if let Some(mqtt) = &mut self.mqtt {
            findings.check(&["mqtt"], mqtt.prepare(folder));
        }
        if let Some(sparkplug) = &mut self.sparkplug {
            findings.check(&["sparkplug"], sparkplug.prepare(self.mqtt.as_ref(), folder));
        }
        if let Some(opcua) = &mut self.opcua {
            findings.check(&["opcua"], opcua.prepare(&self.tokens));
        }
        if let Some(history) = &self.history {
            findings.check(&["history"], history.check());
            if let Some((key, warning)) = history.warning() {
                findings.warn(&["history", key], warning);
            }
        }
        if let Some(influx) = &mut self.influx {
            findings.check(&["influx"], influx.prepare(folder));
        }
        if let Some(webhook) = &mut self.webhook {
            findings.check(&["webhook"], webhook.prepare(folder));
        }
        self.check_listeners(findings);
        let Some(modbus) = &self.modbus else { return };
        findings.check(&["modbus"], modbus.check());
        if let Some(denial) = modbus.write_denial().filter(|_| !modbus.is_read_only()) {
            findings.warn(&["modbus", "listen"], denial);
        }
    }

    fn check_listeners(&self, findings: &mut Findings<'_>) {
        let modbus = self.modbus.as_ref().map(|modbus| ("modbus", "Modbus", modbus.listen.0));
        let opcua = self.opcua.as_ref().map(|opcua| ("opcua", "OPC UA", opcua.listen().0));
        let mut taken = vec![("HTTP", self.http.listen.0)];
        for (table, service, ours) in modbus.into_iter().chain(opcua) {
            for (other, theirs) in &taken {
                let overlap = ours.ip() == theirs.ip()
                    || ours.ip().is_unspecified()
                    || theirs.ip().is_unspecified();
                if overlap && ours.port() == theirs.port() && ours.port() != 0 {
                    findings.error(
                        &[table, "listen"],
                        format!("{other} listens on {theirs}; use another port"),
                    );
                }
            }
            taken.push((service, ours));
        }
    }
}
