use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::{filter::filter_fn, prelude::*};

/// When standard error is stalled, lines beyond these are dropped rather than stall a port.
const BACKLOG: usize = 2048;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

/// Logs to standard error until the guard is dropped, which writes out what is left.
pub(crate) fn start(level: LevelFilter, format: Format) -> WorkerGuard {
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(BACKLOG)
        .thread_name("a2gw-log")
        .finish(stderr());
    let log =
        tracing_subscriber::fmt().with_max_level(level).with_target(false).with_writer(writer);
    // The OPC UA library logs errors for what any client does, in the client's own words.
    let ours = filter_fn(|line| !line.target().starts_with("opcua"));
    let has_colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    match format {
        Format::Text => log.with_ansi(has_colour).finish().with(ours).init(),
        Format::Json => log.json().flatten_event(true).finish().with(ours).init(),
    }
    guard
}
