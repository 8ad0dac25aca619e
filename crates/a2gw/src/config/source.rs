//! Where a configuration comes from: its file, the environment, and what `a2gw setup` adds.

use std::path::{Path, PathBuf};

use a2gw_core::{Listen, Tokens};
use serde::Deserialize;
use tokio::sync::watch;

use super::environment::Environment;
use super::found_broker::{self, FoundBroker};
use super::load::Parsed;
use super::tag_list::{self, Export};
use super::tree::Node;
use super::{Config, Problems, edit_rules};

/// The `--config` flag.
#[derive(Clone, clap::Args)]
pub(crate) struct Source {
    /// The configuration file
    #[arg(long = "config", short = 'c', value_name = "FILE")]
    pub(crate) path: PathBuf,

    /// Set by `a2gw setup`: where HTTP listens whatever the file says, and the token of this run.
    #[arg(skip)]
    pub(crate) setup: Option<(Listen, Tokens)>,

    /// Set in a Home Assistant app: the broker for an `[mqtt]` that has no `url`.
    #[arg(skip)]
    pub(crate) broker: Option<watch::Receiver<Option<FoundBroker>>>,
}

/// The texts of an edit. In `old` and `new`, each stored secret is [`STORED_SECRET`](super::STORED_SECRET).
pub(crate) struct Edit<'a> {
    pub(crate) old: &'a str,
    pub(crate) new: &'a str,
    /// `new` with the stored secrets put back.
    pub(crate) complete: &'a str,
}

impl Source {
    pub(crate) fn load(&self) -> Result<Config, Problems> {
        let (mut config, _) = self.validate(Parsed::read(&self.path)?)?;
        if let Some((listen, token)) = &self.setup {
            config.http.listen = *listen;
            config.http.open_for_setup(token.clone());
        }
        Ok(config)
    }

    /// Reads only the tokens. This succeeds if the file is valid TOML and the tokens are valid,
    /// whatever else is wrong with the configuration.
    pub(crate) fn load_tokens(&self) -> Option<Tokens> {
        #[derive(Deserialize)]
        struct TokensOnly {
            #[serde(default)]
            tokens: Tokens,
        }

        let mut parsed = Parsed::read(&self.path).ok().filter(|ok| !ok.problems.has_errors())?;
        Environment::of_process().apply_to(&mut parsed.tree);
        Some(TokensOnly::deserialize(&parsed.tree).ok()?.tokens)
            .filter(|tokens| tokens.find_duplicates().is_none())
    }

    /// Validates an edit as `check` would validate the saved file, and returns the warnings too.
    pub(crate) fn check_edit(&self, edit: &Edit<'_>) -> Result<(Config, Problems), Problems> {
        self.validate(self.parse_edit(edit)?)
    }

    /// A device's tags in the edited configuration, as a tag list.
    pub(crate) fn export_tags(&self, edit: &Edit<'_>, device: &str) -> Result<Export, Problems> {
        let (parsed, environment) = (self.parse_edit(edit)?, Environment::of_process());
        let (parsed, _) = parsed.with_all_tags(self.folder(), &environment)?;
        if parsed.problems.has_errors() {
            return Err(parsed.problems);
        }
        Ok(tag_list::export(parsed.tree.entries_at(&["devices", device, "tags"])))
    }

    /// The editor's rules come before validation, which reads the files that the text names.
    fn parse_edit(&self, edit: &Edit<'_>) -> Result<Parsed, Problems> {
        let mut new = Parsed::from_text(edit.new, &self.path)?;
        // The secrets of a text with a syntax error cannot be told from the rest with certainty.
        if new.problems.has_errors() {
            return Err(new.problems);
        }
        let mut old = Parsed::from_text(edit.old, &self.path)
            .or_else(|_| Parsed::from_text("", &self.path))?;
        let mut problems = Problems::default();
        edit_rules::check_paths(&old.tree, &new.tree, self.folder(), &mut problems);
        let complete = Parsed::from_text(edit.complete, &self.path)?;
        edit_rules::check_restored(Some(&old.tree), &new.tree, &complete.tree, &mut problems);
        self.override_keys(&mut old.tree, &mut old.problems);
        self.override_keys(&mut new.tree, &mut new.problems);
        edit_rules::check_secrets(&old.tree, &new.tree, &mut problems);
        if problems.has_errors() {
            return Err(problems);
        }
        Ok(complete)
    }

    fn validate(&self, mut parsed: Parsed) -> Result<(Config, Problems), Problems> {
        self.override_keys(&mut parsed.tree, &mut parsed.problems);
        parsed.into_config(self.folder(), &Environment::of_process())
    }

    fn override_keys(&self, tree: &mut Node, problems: &mut Problems) {
        Environment::of_process().apply_to(tree);
        if let Some(broker) = &self.broker {
            found_broker::apply(broker.borrow().as_ref(), tree, problems);
        }
    }

    /// The folder at which the file's relative paths start.
    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }
}
