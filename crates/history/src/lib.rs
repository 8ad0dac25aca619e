//! Records every change of a [`Gateway`] in SQLite, answers queries, and keeps each destination's
//! position. A task pumps changes into a bounded queue, from which one thread writes them.

mod config;
mod database;
#[cfg(feature = "fixtures")]
pub mod fixtures;
mod handle;
mod keeper;
mod pump;
mod reader;
mod retention;
mod rollup;
mod summaries;
#[cfg(test)]
mod tests;
mod writer;

use std::{path::Path, sync::Arc};

use a2gw_core::{Gateway, History, HistoryReport};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

pub use config::HistoryConfig;

/// Changes that wait for the disk: over ten seconds of 64 full lines. Beyond it, there is a gap.
const QUEUE: usize = 2048;

/// What the writing thread tells the readers.
#[derive(Clone, Default)]
struct Progress {
    report: HistoryReport,
    /// Why the file may not even be read.
    refusal: Option<String>,
    /// Counts the files that have been opened, as a damaged one is replaced.
    file_number: u64,
    /// A reader has found the file damaged.
    is_damaged: bool,
    wants_snapshot: bool,
    /// The run that is being recorded, and the time up to which the file has all of it.
    live: Option<(i64, i64)>,
    /// The file has every sample before this position.
    committed: u64,
}

type Shared = Arc<Mutex<Progress>>;

/// The store in `folder`, and the work that fills it until `stop`. Whatever goes wrong with the
/// file is logged, shown in the store's report, and tried again.
pub fn open(
    config: &HistoryConfig,
    folder: &Path,
    gateway: Gateway,
    stop: CancellationToken,
) -> (Arc<dyn History>, impl Future<Output = ()> + Send + use<>) {
    let (path, shared) = (folder.join(database::FILE), Shared::default());
    shared.lock().refusal = Some("the history is being opened; try again".into());
    let (requests, asked) = mpsc::channel(16);
    let (queue, queued) = mpsc::channel(QUEUE);
    let keeper = keeper::Keeper::new(path.clone(), config.clone(), Arc::clone(&shared));
    let handle = handle::Handle::new(&path, &shared, requests);
    let work = async move {
        let writing = tokio::task::spawn_blocking(|| keeper.run(queued));
        pump::run(gateway, &shared, asked, queue, &stop).await;
        if let Err(error) = writing.await {
            tracing::error!("history: {error}");
        }
    };
    (Arc::new(handle), work)
}
