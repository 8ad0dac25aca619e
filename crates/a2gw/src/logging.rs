use std::io::{IsTerminal, stderr};
use std::sync::{OnceLock, mpsc};
use std::time::Duration;

use a2gw_core::Gateway;
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::filter_fn, prelude::*};

/// Lines that may wait for standard error. More are dropped, so that logging cannot stall a port.
const BACKLOG: usize = 2048;
const COUNT_EVERY: Duration = Duration::from_secs(5);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static DROPPED: OnceLock<ErrorCounter> = OnceLock::new();

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

/// Logs to standard error until the guard is given to [`finish`].
pub(crate) fn start(level: LevelFilter, format: Format) -> WorkerGuard {
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(BACKLOG)
        .thread_name("a2gw-log")
        .finish(stderr());
    DROPPED.get_or_init(|| writer.error_counter());
    let log =
        tracing_subscriber::fmt().with_max_level(level).with_target(false).with_writer(writer);
    // The OPC UA library logs an error for any client's mistake, and quotes the client's text.
    let ours = filter_fn(|line| !line.target().starts_with("opcua"));
    let has_colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match format {
        Format::Text => log.with_ansi(has_colour).finish().with(ours).init(),
        Format::Json => log.json().flatten_event(true).finish().with(ours).init(),
    }
    guard
}

/// Flushes the log. The guard is dropped on another thread, as that blocks if the output is stalled.
pub(crate) fn finish(guard: WorkerGuard) {
    let (done, wait) = mpsc::channel::<()>();
    let _ = std::thread::Builder::new().spawn(move || drop((guard, done)));
    let _ = wait.recv_timeout(FLUSH_TIMEOUT);
}

/// Counts the lines that had to be dropped as losses of the component `log`.
pub(crate) async fn report_losses(gateway: Gateway) {
    let mut reported = 0;
    loop {
        tokio::time::sleep(COUNT_EVERY).await;
        let dropped = DROPPED.get().map_or(0, ErrorCounter::dropped_lines);
        if let new @ 1.. = dropped - std::mem::replace(&mut reported, dropped) {
            gateway
                .health("log")
                .lost(new as u64, "lines came faster than standard error was read");
        }
    }
}
