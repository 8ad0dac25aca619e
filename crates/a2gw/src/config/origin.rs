use std::{fmt, sync::Arc};

/// Where a value of the configuration was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Origin {
    /// Shared, as a large tag list has a million values.
    source: Arc<Source>,
    /// Counted from 1. It is 0 for a whole file, or a variable.
    line: u32,
}

#[derive(Debug, PartialEq, Eq)]
enum Source {
    File(String),
    Variable(String),
    Column {
        file: String,
        header: String,
        cell: Option<String>,
    },
    /// A template's line, as one piece of equipment uses it. `used_by` says which, for messages.
    Template {
        file: String,
        used_by: String,
    },
}

impl Origin {
    pub(super) fn file(name: &str) -> Self {
        Self { source: Arc::new(Source::File(name.into())), line: 0 }
    }

    pub(super) fn variable(name: String) -> Self {
        Self { source: Arc::new(Source::Variable(name)), line: 0 }
    }

    /// A column of this file. `cell` is what was written there, if the value is a translation of it.
    pub(super) fn column(&self, header: &str, cell: Option<&str>) -> Self {
        let file = self.file_name().unwrap_or_default().into();
        let source = Source::Column { file, header: header.into(), cell: cell.map(Into::into) };
        Self { source: Arc::new(source), line: self.line }
    }

    /// This file, as the source of the tags that a template makes for one piece of equipment.
    pub(super) fn used_by(&self, equipment: String) -> Self {
        let file = self.file_name().map_or_else(|| self.to_string(), Into::into);
        Self { source: Arc::new(Source::Template { file, used_by: equipment }), line: self.line }
    }

    /// For a tag that a template has made: the equipment that it was made for.
    pub(super) fn equipment(&self) -> Option<&str> {
        let Source::Template { used_by, .. } = &*self.source else { return None };
        Some(used_by)
    }

    pub(super) fn on_line(&self, line: usize) -> Self {
        Self { source: Arc::clone(&self.source), line: line.try_into().unwrap_or(u32::MAX) }
    }

    pub(super) fn file_name(&self) -> Option<&str> {
        match &*self.source {
            Source::File(file) | Source::Column { file, .. } | Source::Template { file, .. } => {
                Some(file)
            }
            Source::Variable(_) => None,
        }
    }

    pub(super) fn line(&self) -> u32 {
        self.line
    }

    pub(super) fn is_variable(&self) -> bool {
        self.file_name().is_none()
    }

    /// For a cell of a tag list: its column's header, and its text if the value is a translation.
    pub(super) fn cell(&self) -> Option<(&str, Option<&str>)> {
        let Source::Column { header, cell, .. } = &*self.source else { return None };
        Some((header, cell.as_deref()))
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = self.file_name().unwrap_or_default();
        match (&*self.source, self.line) {
            (Source::Variable(name), _) => write!(f, "environment variable {name}"),
            (_, 0) => file.fmt(f),
            (_, line) => write!(f, "{file}:{line}"),
        }
    }
}
