//! The text of `--trace`: a line for the bytes sent, the bytes received, and each exchange's result.

use std::sync::Arc;

use a2gw_core::internal::TraceLine;
pub(crate) use alpha2::Hex;

/// Receives the lines of a trace, and prefixes each with the time in seconds. It must not block.
pub type TraceSink = Arc<dyn Fn(String) + Send + Sync>;

/// The first line of a trace.
pub const TRACE_HEADER: &str = a2gw_core::internal::TRACE_HEADER;

/// One port's trace.
pub(crate) struct PortTrace {
    port: String,
    sink: TraceSink,
}

impl PortTrace {
    pub(crate) fn new(port: &str, sink: TraceSink) -> Self {
        Self { port: port.to_owned(), sink }
    }

    /// Writes a line, after the port's name.
    pub(crate) fn line(&self, line: &TraceLine) {
        (self.sink)(format!("{} {line}\n", self.port));
    }
}

#[cfg(test)]
mod tests {
    use a2gw_core::internal::LineKind;

    use super::*;

    #[test]
    fn a_line_has_the_port_and_the_bytes_in_hex() {
        let (send, lines) = std::sync::mpsc::channel();
        let trace = PortTrace::new("cellar", Arc::new(move |line| send.send(line).unwrap()));
        trace.line(&TraceLine::new(LineKind::Sent, &[0x02, 0x0A, 0xFF], "ask"));
        assert_eq!(lines.try_recv().unwrap(), "cellar > 02 0A FF  # ask\n");
    }
}
