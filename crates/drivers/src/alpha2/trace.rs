//! Traces the α2's frames as decoded text, which the codec's tests can replay.

use std::{fmt::Display, sync::Arc};

use a2gw_core::Access;
use a2gw_core::internal::{LineKind, TraceLine, TraceRecord};
use alpha2::{Decoder, Failure, Frame, Reply, Request, Station};
use tokio::time::Instant;

use crate::trace::PortTrace;

/// Writes the same lines to `--trace` and to the port's record. It does nothing while neither wants
/// them.
pub(super) struct FrameTrace {
    pub(super) output: Option<PortTrace>,
    record: Option<Arc<TraceRecord>>,
    /// Changes only at a request, as a frame that is joined halfway would look like noise.
    is_recording: bool,
    /// The station whose answer is awaited.
    asked: Option<Station>,
    /// Separate from the driver's decoder, so that each byte is shown exactly once, even if the
    /// driver discards it.
    decoder: Decoder,
}

impl FrameTrace {
    pub(super) fn new(record: Option<Arc<TraceRecord>>) -> Self {
        Self { output: None, record, is_recording: false, asked: None, decoder: Decoder::default() }
    }

    pub(super) fn sent(&mut self, request: &Request, bytes: &[u8], access: Access) {
        self.flush();
        self.is_recording = self.record.as_ref().is_some_and(|record| record.is_recording());
        self.asked = Some(request.station());
        if self.is_wanted() {
            let line = TraceLine::new(LineKind::Sent, bytes, request);
            self.write(TraceLine { is_write: access == Access::Write, ..line });
        }
    }

    pub(super) fn received(&mut self, bytes: &[u8]) {
        if !self.is_wanted() {
            return;
        }
        self.decoder.push(bytes);
        loop {
            let before = self.decoder.pending().to_vec();
            let Some(item) = self.decoder.next() else { return };
            let used = &before[..before.len() - self.decoder.pending().len()];
            match item {
                Ok(frame) => {
                    let is_late = self.asked != Some(frame.station());
                    self.write_received(used, &frame, is_late || matches!(frame, Frame::Nak(..)));
                }
                Err(error) => self.write_received(used, error, true),
            }
        }
    }

    pub(super) fn concluded(&mut self, answer: Option<&Result<Reply, Failure>>, access: Access) {
        self.asked = None;
        if !self.is_wanted() {
            return;
        }
        let text: &dyn Display = match answer {
            Some(Ok(reply)) => reply,
            Some(Err(failure)) => failure,
            None => {
                self.flush();
                &"no answer"
            }
        };
        let (is_write, is_fault) = (access == Access::Write, !matches!(answer, Some(Ok(_))));
        let line = TraceLine::new(LineKind::Conclusion, &[], text);
        self.write(TraceLine { is_write, is_fault, ..line });
    }

    fn is_wanted(&self) -> bool {
        self.is_recording || self.output.is_some()
    }

    /// Traces and discards the bytes of an unfinished frame.
    fn flush(&mut self) {
        let decoder = std::mem::take(&mut self.decoder);
        if !decoder.pending().is_empty() {
            self.write_received(decoder.pending(), "an unfinished frame", true);
        }
    }

    fn write_received(&self, bytes: &[u8], text: impl Display, is_fault: bool) {
        self.write(TraceLine { is_fault, ..TraceLine::new(LineKind::Received, bytes, text) });
    }

    fn write(&self, line: TraceLine) {
        if let Some(output) = &self.output {
            output.line(&line);
        }
        if let Some(record) = self.record.as_ref().filter(|_| self.is_recording) {
            record.push(Instant::now(), line);
        }
    }
}
