use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};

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
    match format {
        Format::Text => {
            log.with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()).init();
        }
        Format::Json => log.json().flatten_event(true).init(),
    }
    guard
}
