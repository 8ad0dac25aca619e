//! Reads the file, its tag lists and the environment into one tree, and finds `data_dir`.

use std::path::{Path, PathBuf};

use a2gw_core::Tokens;
use a2gw_util::text::read_bytes;
use serde::Deserialize;

use super::budget::Budget;
use super::environment::Environment;
use super::equipment::{self, Instance};
use super::file_keys::FileKeys;
use super::origin::Origin;
use super::problem::Problem;
use super::tree::Node;
use super::validate::validate;
use super::{Config, PortSetup, Problems, tag_list, text, toml_file};

/// The `--config` flag.
#[derive(Clone, clap::Args)]
pub(crate) struct ConfigArg {
    /// The configuration file
    #[arg(long = "config", short = 'c', value_name = "FILE")]
    path: PathBuf,
}

impl ConfigArg {
    pub(crate) fn load(&self) -> Result<Config, Problems> {
        Config::load(&self.path, &Environment::of_process())
    }

    /// Reads only the tokens. This succeeds if the file is valid TOML and the tokens are valid,
    /// whatever else is wrong with the configuration.
    pub(crate) fn load_tokens(&self) -> Option<Tokens> {
        #[derive(Deserialize)]
        struct TokensOnly {
            #[serde(default)]
            tokens: Tokens,
        }

        let mut problems = Problems::default();
        let tree = read_toml(&self.path, &mut Budget::default(), &mut problems);
        let mut tree = tree.filter(|_| !problems.has_errors())?;
        Environment::of_process().apply_to(&mut tree);
        Some(TokensOnly::deserialize(&tree).ok()?.tokens)
            .filter(|tokens| tokens.find_duplicates().is_none())
    }
}

/// `None` if nothing more can be checked.
fn read_toml(path: &Path, budget: &mut Budget, problems: &mut Problems) -> Option<Node> {
    let file = Origin::file(&path.display().to_string());
    let text = read_bytes(path, text::MAX_MEGABYTES)
        .and_then(|bytes| text::decode(&bytes, &file, problems))
        .map_err(|message| problems.add(Problem::new(message).at(&file)));
    toml_file::read(&text.ok()?, &file, budget, problems)
}

/// Adds the tags of the templates and the tag lists. The error means that there are too many.
fn add_tags(
    tree: &mut Node,
    folder: &Path,
    budget: &mut Budget,
    problems: &mut Problems,
) -> Result<Vec<Instance>, Problem> {
    let instances = equipment::expand(tree, budget, problems)?;
    tag_list::include(tree, folder, budget, problems).map(|()| instances)
}

impl Config {
    pub(super) fn load(path: &Path, environment: &Environment) -> Result<Self, Problems> {
        let (mut budget, mut problems) = (Budget::default(), Problems::default());
        let Some(mut tree) = read_toml(path, &mut budget, &mut problems) else {
            return Err(problems);
        };
        let folder = path.parent().unwrap_or(path);
        environment.apply_to(&mut tree);
        FileKeys::new(folder, environment).resolve(&mut tree, "", &mut problems);
        let instances = match add_tags(&mut tree, folder, &mut budget, &mut problems) {
            Ok(instances) => instances,
            Err(problem) => return Err(problems.ending_with(problem)),
        };
        environment.apply_to_tags(&mut tree);

        let mut config = validate(&tree, instances, folder, problems)?;
        // An empty path cannot be opened, so the current folder has to be ".".
        let openable = |dir: PathBuf| if dir.as_os_str().is_empty() { ".".into() } else { dir };
        let configured = config.data_dir.take().map(|dir| openable(folder.join(dir)));
        match configured.or_else(|| default_data_dir(environment)) {
            Some(data_dir) => config.set_data_dir(data_dir),
            None if config.needs_data_dir() => {
                let message = "history, Sparkplug, OPC UA, SMS, pulses and totals need a folder for their records; add `data_dir = \"...\"` at the top";
                return Err(Problems::default().ending_with(Problem::new(message).at(&tree.origin)));
            }
            None => {}
        }
        Ok(config)
    }

    /// Loads a configuration that is compiled into the program. The environment does not apply.
    pub(crate) fn built_in(text: &str) -> Result<Self, Problems> {
        let (mut budget, mut problems, folder) =
            (Budget::default(), Problems::default(), Path::new(""));
        let Some(mut tree) =
            toml_file::read(text, &Origin::file("built-in"), &mut budget, &mut problems)
        else {
            return Err(problems);
        };
        match add_tags(&mut tree, folder, &mut budget, &mut problems) {
            Ok(instances) => validate(&tree, instances, folder, problems),
            Err(problem) => Err(problems.ending_with(problem)),
        }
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
            || self.computations.as_ref().is_some_and(|plan| plan.has_totals())
            || self.ports.iter().any(PortSetup::needs_data_dir)
    }
}

/// The folder that systemd gives a service, or else the user's own.
fn default_data_dir(environment: &Environment) -> Option<PathBuf> {
    let get = |name| environment.folder(name);
    let own = || get("XDG_STATE_HOME").or(get("HOME").map(|home| home.join(".local/state")));
    get("STATE_DIRECTORY").or_else(|| Some(own()?.join("a2gw")))
}
