//! The `--trace` flag.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{fs::File, path::PathBuf, time::Instant};

use a2gw_drivers::{TRACE_HEADER, TraceSink};
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};

use crate::failure::Failure;

/// Lines that may wait for the disk. More are dropped rather than stall a port.
const BACKLOG: usize = 8192;
/// A trace that someone forgets must not fill the disk.
const MAX_BYTES: usize = 100_000_000;

#[derive(clap::Args)]
pub(crate) struct TraceArg {
    /// Show every frame with its time and meaning; --trace=FILE writes them to a file
    #[arg(long, value_name = "FILE", num_args = 0..=1, require_equals = true, default_missing_value = "-")]
    trace: Option<PathBuf>,
}

/// A trace that is being written, if one was asked for. Dropping it writes out what is left.
#[derive(Default)]
pub(crate) struct Trace {
    pub(crate) sink: Option<TraceSink>,
    _guard: Option<WorkerGuard>,
}

impl TraceArg {
    pub(crate) fn start(&self) -> Result<Trace, Failure> {
        let output: Box<dyn Write + Send> = match &self.trace {
            None => return Ok(Trace::default()),
            Some(path) if path.as_os_str() == "-" => Box::new(io::stderr()),
            Some(path) => Box::new(File::create(path).map_err(|error| {
                Failure::Usage(format!("cannot write the trace to {}: {error}", path.display()))
            })?),
        };
        let (writer, guard) =
            NonBlockingBuilder::default().buffered_lines_limit(BACKLOG).finish(output);
        let _ = writer.clone().write_all(TRACE_HEADER.as_bytes());
        let (written, started) = (AtomicUsize::new(0), Instant::now());
        let sink: TraceSink = Arc::new(move |line| {
            if written.load(Ordering::Relaxed) > MAX_BYTES {
                return;
            }
            let line = format!("{:.3} {line}", started.elapsed().as_secs_f64());
            let _ = writer.clone().write_all(line.as_bytes());
            if written.fetch_add(line.len(), Ordering::Relaxed) + line.len() > MAX_BYTES {
                tracing::warn!("the trace has reached 100 MB, and ends here");
            }
        });
        Ok(Trace { sink: Some(sink), _guard: Some(guard) })
    }
}
