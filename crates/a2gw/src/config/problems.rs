//! The errors and the warnings of a configuration, collected so that all show at once.

use std::{fmt, path::Path};

use super::problem::Problem;
use super::remark::Remark;

/// Further errors, and further warnings, are only counted.
const MAX_KEPT: usize = 1000;
/// A log line lists only this many errors.
const MAX_IN_BRIEF: usize = 20;

/// `Display` gives the first errors, one to a line.
#[derive(Debug, Default)]
pub(crate) struct Problems {
    errors: List,
    warnings: List,
}

#[derive(Debug, Default)]
struct List {
    kept: Vec<Problem>,
    more: usize,
}

impl List {
    fn add(&mut self, problem: Problem) {
        if self.kept.len() == MAX_KEPT {
            self.more += 1;
        } else if !self.kept.iter().any(|kept| problem.repeats(kept)) {
            self.kept.push(problem);
        }
    }

    /// Up to `max` lines in the order of the files' lines, and then a count of the rest.
    fn lines(&self, max: usize) -> Vec<String> {
        let mut sorted: Vec<_> = self.kept.iter().collect();
        sorted.sort_by_key(|problem| problem.origin().map(|at| (at.file_name(), at.line())));
        let more = self.more + sorted.len().saturating_sub(max);
        let lines = sorted.into_iter().take(max).map(Problem::to_string);
        lines.chain((more > 0).then(|| format!("and {more} more"))).collect()
    }
}

impl Problems {
    pub(super) fn has_errors(&self) -> bool {
        !self.errors.kept.is_empty()
    }

    /// Whether further errors would only be counted, so that it is not worth looking for them.
    pub(super) fn is_full(&self) -> bool {
        self.errors.kept.len() == MAX_KEPT
    }

    pub(super) fn add(&mut self, error: Problem) {
        if !error.is_consequence() || !self.has_errors() {
            self.errors.add(error);
        }
    }

    pub(super) fn warn(&mut self, warning: Problem) {
        self.warnings.add(warning);
    }

    /// Adds an error after which nothing more can be checked.
    pub(super) fn ending_with(mut self, error: Problem) -> Self {
        self.errors.more +=
            self.errors.kept.drain(self.errors.kept.len().min(MAX_KEPT - 1)..).len();
        self.add(error);
        self
    }

    pub(crate) fn errors(&self) -> Vec<String> {
        self.errors.lines(MAX_KEPT)
    }

    /// The errors and the warnings. `file` is the configuration's own.
    pub(crate) fn remarks(&self, file: &Path) -> [Vec<Remark>; 2] {
        let file = file.display().to_string();
        [&self.errors, &self.warnings].map(|list| {
            let more = (list.more > 0).then(|| Remark::new("", &format!("and {} more", list.more)));
            list.kept.iter().map(|problem| problem.remark(&file)).chain(more).collect()
        })
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.lines(MAX_KEPT)
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.errors.lines(MAX_IN_BRIEF).iter().try_for_each(|line| writeln!(f, "{line}"))
    }
}
