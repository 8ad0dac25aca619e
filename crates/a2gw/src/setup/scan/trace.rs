//! The beginning of a scan's frames, for a support bundle. It shows each kind of request once, or
//! else what came in place of an answer.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Instant;

use a2gw_drivers::{TRACE_HEADER, TraceSink};
use parking_lot::Mutex;

const MAX_BYTES: usize = 256 * 1024;

#[derive(Clone, Default)]
pub(super) struct ScanTrace(Arc<Mutex<String>>);

impl ScanTrace {
    /// Drops the last scan's frames, and returns the sink for a new one's.
    pub(super) fn restart(&self) -> TraceSink {
        self.0.lock().clear();
        let (lines, started) = (Arc::clone(&self.0), Instant::now());
        Arc::new(move |line| {
            let lines = &mut *lines.lock();
            if lines.len() < MAX_BYTES {
                let _ = write!(lines, "{:.3} {line}", started.elapsed().as_secs_f64());
            }
        })
    }

    /// As a `--trace` file. `None` if no scan has opened a port of its own.
    pub(super) fn to_file(&self) -> Option<String> {
        let lines = self.0.lock();
        (!lines.is_empty()).then(|| format!("{TRACE_HEADER}{lines}"))
    }
}
