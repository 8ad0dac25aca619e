//! From a file and the environment to a configuration that is known to be sound.

mod deserialize;
mod devices;
mod ports;
mod problem;
mod tags;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::path::{Path, PathBuf};

use a2gw_core::Name;
use a2gw_http::HttpConfig;
use a2gw_modbus::ModbusConfig;
use a2gw_mqtt::MqttConfig;
use indexmap::IndexMap;
use serde::Deserialize;

use devices::DeviceTable;
pub(crate) use ports::PortSetup;
use ports::PortTable;
pub(crate) use problem::Problems;
use problem::{Findings, Problem};
use tree::{Node, Origin};

/// The `--config` flag.
#[derive(clap::Args)]
pub(crate) struct ConfigArg {
    /// The configuration file
    #[arg(long = "config", short = 'c', value_name = "FILE")]
    path: PathBuf,
}

impl ConfigArg {
    pub(crate) fn load(&self) -> Result<Config, Problems> {
        let variables = std::env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        Config::load(&self.path, variables)
    }
}

pub(crate) struct Config {
    pub(crate) http: HttpConfig,
    pub(crate) modbus: Option<ModbusConfig>,
    pub(crate) modbus_units: Vec<(u8, Name)>,
    pub(crate) mqtt: Option<MqttConfig>,
    pub(crate) ports: Vec<PortSetup>,
    /// What is allowed, but probably not meant.
    pub(crate) warnings: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    http: HttpConfig,
    modbus: Option<ModbusConfig>,
    mqtt: Option<MqttConfig>,
    ports: IndexMap<Name, PortTable>,
    devices: IndexMap<Name, DeviceTable>,
}

impl Config {
    fn load(
        path: &Path,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Self, Problems> {
        let name = path.display().to_string();
        let text = text::read(path)
            .map_err(|message| Problem::new(message).at(&Origin::File(name.as_str().into())))?;
        let mut tree = Node::from_toml(&name, &text)?;
        tree.override_with(variables);
        Self::from_tree(&tree)
    }

    /// A configuration that is part of the program, and that the environment leaves alone.
    pub(crate) fn built_in(text: &str) -> Result<Self, Problems> {
        Self::from_tree(&Node::from_toml("built-in", text)?)
    }

    fn from_tree(tree: &Node) -> Result<Self, Problems> {
        let file = File::deserialize(tree).map_err(|problem| problem.at(&tree.origin))?;
        let mut findings = Findings::new(tree);
        file.check_services(&mut findings);
        let mut ports = ports::set_up(&file.ports, &mut findings);
        let modbus_units = devices::set_up(&file, &mut ports, &mut findings);
        let File { http, modbus, mqtt, .. } = file;
        Ok(Self { http, modbus, modbus_units, mqtt, ports, warnings: findings.finish()? })
    }
}

impl File {
    fn check_services(&self, findings: &mut Findings<'_>) {
        findings.check(&["http"], self.http.check());
        if let Some(mqtt) = &self.mqtt {
            findings.check(&["mqtt"], mqtt.check());
        }
        let Some(modbus) = &self.modbus else { return };
        findings.check(&["modbus"], modbus.check());
        let (ours, http) = (modbus.listen.0, self.http.listen.0);
        let overlap =
            ours.ip() == http.ip() || ours.ip().is_unspecified() || http.ip().is_unspecified();
        if overlap && ours.port() == http.port() && ours.port() != 0 {
            findings
                .error(&["modbus", "listen"], format!("HTTP listens on {http}; use another port"));
        }
        if let Some(denial) = modbus.write_denial().filter(|_| !modbus.is_read_only()) {
            findings.warn(&["modbus", "listen"], denial);
        }
    }
}
