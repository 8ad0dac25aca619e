//! Reads the file, its tag lists and the environment into one tree, and finds `data_dir`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use a2gw_core::Tokens;
use serde::Deserialize;

use super::origin::Origin;
use super::problem::{Problem, Problems};
use super::tree::Node;
use super::validate::validate;
use super::{Config, PortSetup, credentials, tags_file, text};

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

    /// Reads only the tokens. This succeeds if the file is valid TOML and the tokens are valid,
    /// whatever else is wrong with the configuration.
    pub(crate) fn load_tokens(&self) -> Option<Tokens> {
        #[derive(Deserialize)]
        struct TokensOnly {
            #[serde(default)]
            tokens: Tokens,
        }

        let mut tree = Node::from_toml("", &text::read(&self.path).ok()?).ok()?;
        tree.override_with(&environment().collect::<Vec<_>>());
        Some(TokensOnly::deserialize(&tree).ok()?.tokens)
            .filter(|tokens| tokens.find_duplicates().is_none())
    }
}

fn environment() -> impl Iterator<Item = (String, String)> {
    let text = |(name, value): (OsString, OsString)| {
        Some((name.into_string().ok()?, value.into_string().ok()?))
    };
    std::env::vars_os().filter_map(text)
}

impl Config {
    pub(super) fn load(
        path: &Path,
        variables: impl Iterator<Item = (String, String)>,
    ) -> Result<Self, Problems> {
        let name = path.display().to_string();
        let text = text::read(path)
            .map_err(|message| Problem::new(message).at(&Origin::File(name.as_str().into())))?;
        let variables: Vec<_> = variables.collect();
        let folder = path.parent().unwrap_or(path);
        let mut tree = Node::from_toml(&name, &text)?;
        // The variables apply twice: one can name a tags file, and one can change a tag in that file.
        tree.override_with(&variables);
        tags_file::include(&mut tree, folder)?;
        tree.override_with(&variables);
        if let Some(credentials) = folder_in("CREDENTIALS_DIRECTORY", &variables) {
            credentials::redirect_files(&mut tree, &credentials, folder)?;
        }

        let mut config = validate(&tree, folder)?;
        // An empty path cannot be opened, so the current folder has to be ".".
        let openable = |dir: PathBuf| if dir.as_os_str().is_empty() { ".".into() } else { dir };
        let configured = config.data_dir.take().map(|dir| openable(folder.join(dir)));
        match configured.or_else(|| default_data_dir(&variables)) {
            Some(data_dir) => config.set_data_dir(data_dir),
            None if config.needs_data_dir() => {
                let message = "history, Sparkplug, OPC UA, SMS and pulse tags need a folder for their records; add `data_dir = \"...\"` at the top";
                return Err(Problem::new(message).at(&tree.origin).into());
            }
            None => {}
        }
        Ok(config)
    }

    /// Loads a configuration that is compiled into the program. The environment does not apply.
    pub(crate) fn built_in(text: &str) -> Result<Self, Problems> {
        validate(&Node::from_toml("built-in", text)?, Path::new(""))
    }

    fn set_data_dir(&mut self, data_dir: PathBuf) {
        self.ports.iter_mut().for_each(|port| port.set_data_dir(&data_dir));
        let with_pulses = self.ports.iter().find(|port| port.has_pulses());
        self.pulse_folder = with_pulses.and_then(|port| port.spec.releases_folder.clone());
        self.data_dir = Some(data_dir);
    }

    fn needs_data_dir(&self) -> bool {
        self.history.is_some()
            || self.sparkplug.is_some()
            || self.opcua.is_some()
            || self.ports.iter().any(PortSetup::needs_data_dir)
    }
}

/// The first folder in the variable `name`, which may list several.
fn folder_in(name: &str, variables: &[(String, String)]) -> Option<PathBuf> {
    let (_, value) = variables.iter().find(|(each, value)| each == name && !value.is_empty())?;
    std::env::split_paths(value).next()
}

/// The folder that systemd gives a service, or else the user's own.
fn default_data_dir(variables: &[(String, String)]) -> Option<PathBuf> {
    let get = |name| folder_in(name, variables);
    let own = || get("XDG_STATE_HOME").or(get("HOME").map(|home| home.join(".local/state")));
    get("STATE_DIRECTORY").or_else(|| Some(own()?.join("a2gw")))
}
