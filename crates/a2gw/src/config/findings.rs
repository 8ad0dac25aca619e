//! Collects the errors and the warnings of a configuration, each with its file and line.

use a2gw_util::KeyError;
use serde::de::DeserializeOwned;

use super::origin::Origin;
use super::problem::{Problem, Problems};
use super::tree::Node;

/// A `path` is the keys from the top of the file down, such as `["ports", "cellar", "baud"]`.
pub(crate) struct Findings<'a> {
    tree: &'a Node,
    problems: Problems,
    warnings: Vec<String>,
}

impl<'a> Findings<'a> {
    pub(super) fn new(tree: &'a Node) -> Self {
        Self { tree, problems: Problems::default(), warnings: Vec::new() }
    }

    pub(super) fn tree(&self) -> &'a Node {
        self.tree
    }

    pub(crate) fn origin(&self, path: &[&str]) -> &'a Origin {
        self.tree.origin_of(path)
    }

    pub(crate) fn error(&mut self, path: &[&str], message: impl Into<String>) {
        self.problems.add(self.problem(path, message));
    }

    pub(crate) fn warn(&mut self, path: &[&str], message: impl Into<String>) {
        self.warnings.push(self.problem(path, message).to_string());
    }

    /// Returns the value, or else reports the error, whose key is in the table at `path`.
    pub(crate) fn check<T>(&mut self, path: &[&str], result: Result<T, KeyError>) -> Option<T> {
        result.map_err(|(key, message)| self.error(&[path, &[key]].concat(), message)).ok()
    }

    /// Deserializes the table at `path`, or reports why that fails.
    pub(super) fn read<T: DeserializeOwned>(&mut self, path: &[&str]) -> Option<T> {
        let missing = || Problem::new("this table is missing");
        let result = self.tree.find(path).ok_or_else(missing).and_then(T::deserialize);
        let locate =
            |problem: Problem| problem.at(self.tree.origin_of(path)).within(&path.join("."));
        result.map_err(locate).map_err(|problem| self.problems.add(problem)).ok()
    }

    /// The warnings, if there is no error.
    pub(super) fn finish(self) -> Result<Vec<String>, Problems> {
        if self.problems.is_empty() { Ok(self.warnings) } else { Err(self.problems) }
    }

    fn problem(&self, path: &[&str], message: impl Into<String>) -> Problem {
        Problem::new(message).at(self.origin(path)).within(&path.join("."))
    }
}
