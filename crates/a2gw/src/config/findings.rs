//! Checks the tree, and collects each error and warning with its line and what was written there.

use std::collections::HashSet;

use a2gw_core::Name;
use a2gw_util::KeyError;
use indexmap::IndexMap;
use serde::de::DeserializeOwned;

use super::origin::Origin;
use super::problem::Problem;
use super::problems::Problems;
use super::tree::{Content, Node};

const MAX_SHARED_NAMES: usize = 1000;

/// A `path` is the keys from the top of the file down, such as `["ports", "cellar", "baud"]`.
pub(crate) struct Findings<'a> {
    tree: &'a Node,
    problems: Problems,
    /// How many keys [`check`](Self::check) has rejected.
    rejections: usize,
    /// The last names that were read. Devices often have the same tags, and then share these.
    last_names: HashSet<Name>,
}

impl<'a> Findings<'a> {
    /// `problems` are those that reading the files has found.
    pub(super) fn new(tree: &'a Node, problems: Problems) -> Self {
        Self { tree, problems, rejections: 0, last_names: HashSet::new() }
    }

    pub(super) fn tree(&self) -> &'a Node {
        self.tree
    }

    pub(super) fn has_errors(&self) -> bool {
        self.problems.has_errors()
    }

    /// Whether there are so many errors that it is not worth looking for more.
    pub(super) fn is_full(&self) -> bool {
        self.problems.is_full()
    }

    pub(crate) fn origin(&self, path: &[&str]) -> &'a Origin {
        self.tree.origin_of(path)
    }

    /// Whether an error has been reported about this key, so that its value is not known.
    pub(super) fn is_rejected(&self, path: &[&str]) -> bool {
        self.tree.find(path).is_some_and(Node::is_rejected)
    }

    /// Whether an error has been reported about an entry of this table or list.
    pub(crate) fn has_rejected_entry(&self, path: &[&str]) -> bool {
        self.tree.find(path).is_some_and(Node::has_rejected_child)
    }

    pub(crate) fn error(&mut self, path: &[&str], message: impl Into<String>) {
        if !self.is_rejected(path) {
            self.problems.add(self.problem(path, message));
        }
    }

    pub(crate) fn warn(&mut self, path: &[&str], message: impl Into<String>) {
        self.problems.warn(self.problem(path, message));
    }

    /// Returns the value, or else reports the error, whose key is in the table at `path`. That key
    /// is rejected, so that [`retry`](Self::retry) can find the next error.
    pub(crate) fn check<T>(&mut self, path: &[&str], result: Result<T, KeyError>) -> Option<T> {
        let (key, message) = match result {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        let table = self.tree.find(path);
        let node = table.and_then(|table| table.find(&[key]));
        let is_consequence = self.has_rejected_entry(&[path, &[key]].concat())
            || node.is_none()
                && table.is_some_and(|table| {
                    table.has_rejected(key) || table.has_rejected(&format!("{key}_file"))
                })
            || table.is_some_and(|table| table.has_rejected_key_in(&message));
        if !is_consequence {
            self.error(&[path, &[key]].concat(), message);
        }
        if let Some(node) = node.filter(|node| !node.is_rejected()) {
            node.reject();
            self.rejections += 1;
        }
        None
    }

    /// Reports an error about a key itself, such as that it is unknown, and rejects the key.
    pub(super) fn reject_key(&mut self, path: &[&str], problem: Problem) {
        if let Some(node) = self.tree.find(path).filter(|node| !node.is_rejected()) {
            node.reject();
            self.problems.add(problem.at(&node.origin).within(&path.join(".")));
        }
    }

    /// Repeats a failed attempt for as long as it rejects a key. Each attempt must read its table
    /// anew. A value that is returned after an error only serves to look for further errors.
    pub(super) fn retry<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<T> {
        loop {
            let before = self.rejections;
            let result = attempt(self);
            if result.is_some() || self.rejections == before || self.problems.is_full() {
                return result;
            }
        }
    }

    /// Runs checks that return nothing, and says whether they have rejected no key.
    pub(super) fn passes(&mut self, checks: impl FnOnce(&mut Self)) -> bool {
        let before = self.rejections;
        checks(self);
        self.rejections == before
    }

    /// Deserializes the table at `path`. Each key with an error is reported, and left out. `None`
    /// if the table cannot do without such a key.
    pub(super) fn read<T: DeserializeOwned>(&mut self, path: &[&str]) -> Option<T> {
        let node = self.tree.find(path)?;
        while !node.is_rejected() {
            match T::deserialize(node) {
                Ok(value) => return Some(value),
                Err(problem) => {
                    let key = path.last().copied().unwrap_or_default();
                    self.problems.add(node.take_blame(problem, key).within(&path.join(".")));
                }
            }
            if self.problems.is_full() {
                break;
            }
        }
        None
    }

    /// The valid names among the keys of the table at `path`. The others are reported.
    pub(super) fn names(&mut self, path: &[&str]) -> Vec<Name> {
        let Some(table) = self.tree.find(path) else { return Vec::new() };
        if !matches!(table.content, Content::Table(_)) {
            let header = path.join(".");
            self.error(path, format!("expected a table; write [{header}], with its entries below"));
        }
        let known = std::mem::take(&mut self.last_names);
        let name = |(key, _): (&str, _)| {
            let parsed = known
                .get(key)
                .cloned()
                .map_or_else(|| key.parse(), Ok)
                .map_err(|why: String| why + &suggest_name(key));
            parsed.map_err(|why| self.reject_key(&[path, &[key]].concat(), Problem::new(why))).ok()
        };
        let names: Vec<_> = table.entries().filter_map(name).collect();
        self.last_names = names.iter().take(MAX_SHARED_NAMES).cloned().collect();
        names
    }

    /// Reads each `[section.NAME]` that can be read.
    pub(super) fn read_each<T: DeserializeOwned>(&mut self, section: &str) -> IndexMap<Name, T> {
        let names = self.names(&[section]).into_iter();
        names.filter_map(|name| Some((name.clone(), self.read(&[section, &name])?))).collect()
    }

    pub(super) fn finish(self) -> Problems {
        self.problems
    }

    fn problem(&self, path: &[&str], message: impl Into<String>) -> Problem {
        // A tag may be only its address, with no table around it.
        let node =
            self.tree.find(path).or_else(|| self.tree.find(path.strip_suffix(&["address"])?));
        let written = node.zip(path.last()).and_then(|(node, key)| node.written(key));
        Problem::new(message).at(self.origin(path)).showing(written).within(&path.join("."))
    }
}

/// Ends the message about an invalid name with a valid one that is like it, if there is one.
fn suggest_name(text: &str) -> String {
    let spelt_out =
        [("ä", "ae"), ("ö", "oe"), ("ü", "ue"), ("Ä", "Ae"), ("Ö", "Oe"), ("Ü", "Ue"), ("ß", "ss")]
            .into_iter()
            .fold(text.to_owned(), |text, (letter, ascii)| text.replace(letter, ascii));
    let words: Vec<_> = spelt_out.split([' ', '.', '/']).filter(|word| !word.is_empty()).collect();
    words.join("_").parse().map_or(String::new(), |name: Name| format!("; `{name}` would do"))
}
