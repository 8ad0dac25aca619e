//! Traces the α2's frames as decoded text, which the codec's tests can replay.

use alpha2::{Decoder, Failure, Reply, Request};

use crate::trace::{Hex, PortTrace, TraceSink};

pub(super) struct FrameTrace {
    output: PortTrace,
    /// Separate from the driver's decoder, so that each byte is shown exactly once, even if the
    /// driver discards it.
    decoder: Decoder,
}

impl FrameTrace {
    pub(super) fn new(port: &str, sink: TraceSink) -> Self {
        Self { output: PortTrace::new(port, sink), decoder: Decoder::default() }
    }

    pub(super) fn sent(&mut self, request: &Request, bytes: &[u8]) {
        self.flush();
        self.output.line(format_args!("> {}  # {request}", Hex(bytes)));
    }

    pub(super) fn received(&mut self, bytes: &[u8]) {
        self.decoder.push(bytes);
        loop {
            let before = self.decoder.pending().to_vec();
            let Some(item) = self.decoder.next() else { return };
            let used = Hex(&before[..before.len() - self.decoder.pending().len()]);
            match item {
                Ok(frame) => self.output.line(format_args!("< {used}  # {frame}")),
                Err(error) => self.output.line(format_args!("< {used}  # {error}")),
            }
        }
    }

    pub(super) fn concluded(&mut self, answer: Option<&Result<Reply, Failure>>) {
        match answer {
            Some(Ok(reply)) => self.output.line(format_args!("= {reply}")),
            Some(Err(failure)) => self.output.line(format_args!("= {failure}")),
            None => {
                self.flush();
                self.output.line(format_args!("= no answer"));
            }
        }
    }

    /// Traces and discards the bytes of an unfinished frame.
    fn flush(&mut self) {
        let decoder = std::mem::take(&mut self.decoder);
        if !decoder.pending().is_empty() {
            self.output.line(format_args!("< {}  # an unfinished frame", Hex(decoder.pending())));
        }
    }
}
