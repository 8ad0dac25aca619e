use std::io::{self, Write};
use std::process::ExitCode;

use a2gw_core::Fault;

use crate::config::Problems;

/// Why a command fails.
#[derive(Debug)]
pub(crate) enum Failure {
    /// Exit status 2: nothing was started.
    Usage(String),
    /// Exit status 1.
    Runtime(String),
    /// Exit status 0: the reader of the output has closed it, as `head` does.
    OutputClosed,
}

impl Failure {
    pub(crate) fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::Usage(message) => (message, 2),
            Self::Runtime(message) => (message, 1),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        for line in message.lines() {
            let lead = if line.starts_with(' ') { "" } else { "error: " };
            let _ = writeln!(io::stderr(), "{lead}{line}");
        }
        ExitCode::from(status)
    }
}

impl From<Problems> for Failure {
    fn from(problems: Problems) -> Self {
        Self::Usage(problems.errors().join("\n"))
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Runtime(fault.detail)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Runtime(error.to_string()),
        }
    }
}
