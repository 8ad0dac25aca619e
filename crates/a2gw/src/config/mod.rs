//! From a file and the environment to a configuration that is known to be sound.

mod address;
mod alarm;
mod case_twins;
mod clock;
mod credentials;
mod deserialize;
mod devices;
mod link;
#[cfg(test)]
mod link_tests;
mod names;
mod ports;
mod problem;
mod spreadsheet;
#[cfg(test)]
mod spreadsheet_tests;
mod tag_table;
mod tags;
mod tags_file;
#[cfg(test)]
mod tests;
mod text;
mod tree;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use a2gw_core::{Name, Tokens};
use a2gw_history::HistoryConfig;
use a2gw_http::HttpConfig;
use a2gw_modbus::ModbusConfig;
use a2gw_mqtt::{MqttConfig, SparkplugConfig};
use a2gw_push::{InfluxConfig, WebhookConfig};
use indexmap::IndexMap;
use serde::Deserialize;

pub(crate) use address::{AnyAddress, usual_options};
use devices::DeviceTable;
pub(crate) use link::{Driver, Link};
use ports::PortTable;
pub(crate) use ports::{ParityWord, PortSetup, USUAL_SCAN, framing, wait};
pub(crate) use problem::Problems;
use problem::{Findings, Problem};
pub(crate) use tags::{TagSpec, plain_tag};
use tree::{Node, Origin};

use crate::opcua::OpcUaConfig;

const MAX_TAGS: usize = 100_000;

/// The `--config` flag.
#[derive(Clone, clap::Args)]
pub(crate) struct ConfigArg {
    /// The configuration file
    #[arg(long = "config", short = 'c', value_name = "FILE")]
    path: PathBuf,
}

impl ConfigArg {
    pub(crate) fn load(&self) -> Result<Config, Problems> {
        Config::load(&self.path, environment())
    }

    /// The tokens alone, if the file is TOML and they are sound, whatever else is wrong with it.
    pub(crate) fn load_tokens(&self) -> Option<Tokens> {
        #[derive(Deserialize)]
        struct TokensOnly {
            #[serde(default)]
            tokens: Tokens,
        }

        let mut tree = Node::from_toml("", &text::read(&self.path).ok()?).ok()?;
        tree.override_with(&environment().collect::<Vec<_>>());
        Some(TokensOnly::deserialize(&tree).ok()?.tokens).filter(|tokens| tokens.twins().is_none())
    }
}

fn environment() -> impl Iterator<Item = (String, String)> {
    let text = |(name, value): (OsString, OsString)| {
        Some((name.into_string().ok()?, value.into_string().ok()?))
    };
    std::env::vars_os().filter_map(text)
}

pub(crate) struct Config {
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) tokens: Tokens,
    pub(crate) http: HttpConfig,
    pub(crate) modbus: Option<ModbusConfig>,
    pub(crate) modbus_units: Vec<(u8, Name)>,
    pub(crate) mqtt: Option<MqttConfig>,
    pub(crate) sparkplug: Option<SparkplugConfig>,
    pub(crate) opcua: Option<OpcUaConfig>,
    pub(crate) history: Option<HistoryConfig>,
    pub(crate) influx: Option<InfluxConfig>,
    pub(crate) webhook: Option<WebhookConfig>,
    pub(crate) ports: Vec<PortSetup>,
    /// The devices whose clock is kept right, each with how far it may be off.
    pub(crate) clock_syncs: Vec<(Name, Duration)>,
    /// What is allowed, but probably not meant.
    pub(crate) warnings: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct File {
    data_dir: Option<PathBuf>,
    tokens: Tokens,
    http: HttpConfig,
    modbus: Option<ModbusConfig>,
    mqtt: Option<MqttConfig>,
    sparkplug: Option<SparkplugConfig>,
    opcua: Option<OpcUaConfig>,
    history: Option<HistoryConfig>,
    influx: Option<InfluxConfig>,
    webhook: Option<WebhookConfig>,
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
        let (variables, folder): (Vec<_>, _) = (variables.collect(), path.parent().unwrap_or(path));
        let mut tree = Node::from_toml(&name, &text)?;
        // A variable can name a tags file, and can change a tag in one.
        tree.override_with(&variables);
        tags_file::include(&mut tree, folder)?;
        tree.override_with(&variables);
        if let Some(credentials) = folder_in("CREDENTIALS_DIRECTORY", &variables) {
            credentials::prefer(&mut tree, &credentials, folder)?;
        }

        let mut config = Self::from_tree(&tree, folder)?;
        // The system opens no folder by the name "", so the current one has to be ".".
        let named = |dir: PathBuf| if dir.as_os_str().is_empty() { ".".into() } else { dir };
        let data_dir = config.data_dir.map(|dir| named(folder.join(dir)));
        let data_dir = data_dir.or_else(|| usual_data_dir(&variables));
        for PortSetup { spec, transport, link, .. } in &mut config.ports {
            // A release may be owed by an earlier configuration, even if this one has no pulse.
            spec.releases_folder = data_dir.as_ref().map(|dir| dir.join("releases"));
            transport.adapter_file =
                data_dir.as_ref().map(|dir| dir.join("adapters").join(&*spec.name));
            if let Some((Link::Sms(settings), dir)) = Some(link).zip(data_dir.as_ref()) {
                settings.folder = dir.join("modems");
            }
        }
        config.data_dir = data_dir;
        let needs_folder = config.history.is_some()
            || config.sparkplug.is_some()
            || config.opcua.is_some()
            || config
                .ports
                .iter()
                .any(|port| port.has_pulses() || matches!(port.link, Link::Sms(_)));
        if config.data_dir.is_none() && needs_folder {
            let fix = "history, Sparkplug, OPC UA, SMS and pulse tags need a folder for their records; add `data_dir = \"...\"` at the top";
            return Err(Problem::new(fix).at(&tree.origin).into());
        }
        Ok(config)
    }

    /// Where releases are recorded, if any tag is a pulse.
    pub(crate) fn pulse_folder(&self) -> Option<&PathBuf> {
        self.ports.iter().find(|port| port.has_pulses())?.spec.releases_folder.as_ref()
    }

    /// A configuration that is part of the program. It uses no variable and no file.
    pub(crate) fn built_in(text: &str) -> Result<Self, Problems> {
        Self::from_tree(&Node::from_toml("built-in", text)?, Path::new(""))
    }

    fn from_tree(tree: &Node, folder: &Path) -> Result<Self, Problems> {
        let mut file = File::deserialize(tree).map_err(|problem| problem.at(&tree.origin))?;
        let mut findings = Findings::new(tree);
        file.prepare_services(folder, &mut findings);
        let mut ports = ports::set_up(&file.ports, folder, &mut findings);
        let modbus_units = devices::set_up(&file, folder, &mut ports, &mut findings);
        if file.sparkplug.is_some() {
            case_twins::warn(&file, &mut findings);
        }
        let File {
            data_dir,
            tokens,
            http,
            modbus,
            mqtt,
            sparkplug,
            opcua,
            history,
            influx,
            webhook,
            devices,
            ..
        } = file;
        // The historian is fed from the store.
        let history = history.or(influx.as_ref().map(|_| HistoryConfig::default()));
        let clock_syncs =
            devices.into_iter().filter_map(|(name, table)| Some((name, table.clock_sync?.0)));
        let (clock_syncs, warnings) = (clock_syncs.collect(), findings.finish()?);
        Ok(Self {
            data_dir,
            tokens,
            http,
            modbus,
            modbus_units,
            mqtt,
            sparkplug,
            opcua,
            history,
            influx,
            webhook,
            ports,
            clock_syncs,
            warnings,
        })
    }
}

fn folder_in(name: &str, variables: &[(String, String)]) -> Option<PathBuf> {
    let (_, value) = variables.iter().find(|(each, value)| each == name && !value.is_empty())?;
    std::env::split_paths(value).next()
}

/// The folder that systemd gives a service, or else the user's own.
fn usual_data_dir(variables: &[(String, String)]) -> Option<PathBuf> {
    let get = |name| folder_in(name, variables);
    let own = || get("XDG_STATE_HOME").or(get("HOME").map(|home| home.join(".local/state")));
    get("STATE_DIRECTORY").or_else(|| Some(own()?.join("a2gw")))
}

impl File {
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
