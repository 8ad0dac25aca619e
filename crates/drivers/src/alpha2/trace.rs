//! Decoded frames as text, which the codec's tests can replay.

use std::{fmt::Arguments, sync::Arc};

use alpha2::{Decoder, Failure, Hex, Reply, Request};

/// Takes the lines of a trace, and puts the seconds before each. It must not block.
pub type TraceSink = Arc<dyn Fn(String) + Send + Sync>;

/// The first line of a trace.
pub const TRACE_HEADER: &str =
    "# a2gw trace: seconds, port, then > bytes sent, < bytes received, or = the conclusion\n";

pub(super) struct Trace {
    port: String,
    sink: TraceSink,
    /// Of its own, so that each byte is shown exactly once whatever the link makes of it.
    decoder: Decoder,
}

impl Trace {
    pub(super) fn new(port: &str, sink: TraceSink) -> Self {
        Self { port: port.to_owned(), sink, decoder: Decoder::default() }
    }

    pub(super) fn sent(&mut self, request: &Request, bytes: &[u8]) {
        self.flush();
        self.line(format_args!("> {}  # {request}", Hex(bytes)));
    }

    pub(super) fn received(&mut self, bytes: &[u8]) {
        self.decoder.push(bytes);
        loop {
            let before = self.decoder.pending().to_vec();
            let Some(item) = self.decoder.next() else { return };
            let used = Hex(&before[..before.len() - self.decoder.pending().len()]);
            match item {
                Ok(frame) => self.line(format_args!("< {used}  # {frame}")),
                Err(error) => self.line(format_args!("< {used}  # {error}")),
            }
        }
    }

    pub(super) fn concluded(&mut self, answer: Option<&Result<Reply, Failure>>) {
        match answer {
            Some(Ok(reply)) => self.line(format_args!("= {reply}")),
            Some(Err(failure)) => self.line(format_args!("= {failure}")),
            None => {
                self.flush();
                self.line(format_args!("= no answer"));
            }
        }
    }

    fn flush(&mut self) {
        let decoder = std::mem::take(&mut self.decoder);
        if !decoder.pending().is_empty() {
            self.line(format_args!("< {}  # an unfinished frame", Hex(decoder.pending())));
        }
    }

    fn line(&self, rest: Arguments<'_>) {
        (self.sink)(format!("{} {rest}\n", self.port));
    }
}
