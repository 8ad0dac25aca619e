//! The frames of each port's line, recorded for as long as someone asks for them.

mod line;
mod record;
#[cfg(test)]
mod tests;

pub use line::{LineKind, TRACE_HEADER, TraceLine};
pub use record::{RecordedLine, RecordedLines, TraceRecord};
