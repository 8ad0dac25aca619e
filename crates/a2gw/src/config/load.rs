//! Reads the file, its tag lists and the environment into one tree, and finds `data_dir`.

use std::path::{Path, PathBuf};

use a2gw_util::text::read_bytes;

use super::budget::Budget;
use super::environment::Environment;
use super::equipment::{self, Instance};
use super::file_keys::FileKeys;
use super::origin::Origin;
use super::problem::Problem;
use super::tree::Node;
use super::validate::validate;
use super::{Config, PortSetup, Problems, tag_list, text, toml_file};

/// A configuration's tree, and what has been found wrong with it so far.
pub(super) struct Parsed {
    pub(super) tree: Node,
    pub(super) problems: Problems,
    budget: Budget,
}

impl Parsed {
    /// The error means that nothing more can be checked.
    pub(super) fn read(path: &Path) -> Result<Self, Problems> {
        let (file, mut problems) = (Origin::file(&path.display().to_string()), Problems::default());
        let text = read_bytes(path, text::MAX_MEGABYTES)
            .and_then(|bytes| text::decode(&bytes, &file, &mut problems));
        match text {
            Ok(text) => Self::parse(&text, &file, problems),
            Err(message) => Err(problems.ending_with(Problem::new(message).at(&file))),
        }
    }

    /// Like [`read`](Self::read), as if the file held `text`.
    pub(super) fn from_text(text: &str, path: &Path) -> Result<Self, Problems> {
        Self::parse(text, &Origin::file(&path.display().to_string()), Problems::default())
    }

    fn parse(text: &str, file: &Origin, mut problems: Problems) -> Result<Self, Problems> {
        let mut budget = Budget::default();
        match toml_file::read(text, file, &mut budget, &mut problems) {
            Some(tree) => Ok(Self { tree, problems, budget }),
            None => Err(problems),
        }
    }

    /// Adds the tags of the templates and the tag lists. The error means that there are too many.
    pub(super) fn with_all_tags(
        mut self,
        folder: &Path,
        environment: &Environment,
    ) -> Result<(Self, Vec<Instance>), Problems> {
        let Self { tree, problems, budget } = &mut self;
        FileKeys::new(folder, environment).resolve(tree, "", problems);
        let added = equipment::expand(tree, budget, problems).and_then(|instances| {
            tag_list::include(tree, folder, budget, problems).map(|()| instances)
        });
        environment.apply_to_tags(tree);
        match added {
            Ok(instances) => Ok((self, instances)),
            Err(problem) => Err(self.problems.ending_with(problem)),
        }
    }

    /// Validates the tree, to which `environment` has been applied. Returns the warnings too.
    pub(super) fn into_config(
        self,
        folder: &Path,
        environment: &Environment,
    ) -> Result<(Config, Problems), Problems> {
        let (Self { tree, problems, .. }, instances) = self.with_all_tags(folder, environment)?;
        let (mut config, warnings) = validate(&tree, instances, folder, problems)?;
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
        Ok((config, warnings))
    }
}

impl Config {
    /// Loads a file as `check` does, but with these variables.
    #[cfg(test)]
    pub(super) fn load(path: &Path, environment: &Environment) -> Result<Self, Problems> {
        let mut parsed = Parsed::read(path)?;
        environment.apply_to(&mut parsed.tree);
        Ok(parsed.into_config(path.parent().unwrap_or(path), environment)?.0)
    }

    /// Loads a configuration that is compiled into the program. The environment does not apply.
    pub(crate) fn built_in(text: &str) -> Result<Self, Problems> {
        let (parsed, folder) = (Parsed::from_text(text, Path::new("built-in"))?, Path::new(""));
        let (parsed, instances) = parsed.with_all_tags(folder, &Environment(Vec::new()))?;
        Ok(validate(&parsed.tree, instances, folder, parsed.problems)?.0)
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
