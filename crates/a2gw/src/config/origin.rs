use std::{fmt, sync::Arc};

/// Where a value of the configuration was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    File(Arc<str>),
    Line(Arc<str>, usize),
    Variable(String),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) => file.fmt(f),
            Self::Line(file, line) => write!(f, "{file}:{line}"),
            Self::Variable(name) => write!(f, "environment variable {name}"),
        }
    }
}
