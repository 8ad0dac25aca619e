//! Records every change of a [`Gateway`] in SQLite, answers queries, and keeps each destination's
//! position. The recorder task puts changes into a bounded queue, from which one thread writes them.

mod backup;
mod clock;
mod config;
mod database;
mod destinations;
mod disk;
mod error;
mod file_watch;
#[cfg(feature = "fixtures")]
pub mod fixtures;
mod format;
mod full_disk;
mod handle;
mod limits;
mod live_run;
mod millis;
mod positions;
mod reader;
mod recorder;
mod retention;
mod retry;
mod rollup;
mod salvage;
mod scrub;
mod series;
mod shared;
mod store;
mod summaries;
#[cfg(test)]
mod tests;
mod writer;
mod writer_thread;

use std::{path::Path, sync::Arc, time::Duration};

use a2gw_core::{Gateway, History};
use tokio::sync::mpsc;
use tokio::{task::spawn_blocking, time::timeout};
use tokio_util::sync::CancellationToken;

pub use backup::back_up;
pub use config::HistoryConfig;

/// Changes that wait for the disk: over ten seconds of 64 full lines. Beyond it, there is a gap.
const QUEUE: usize = 2048;
/// How long a stop waits for the last commit.
const LAST_COMMIT: Duration = Duration::from_secs(5);

/// The store in `folder`, and the work that fills it until `stop`. Whatever goes wrong with the
/// file is shown in the store's report and the gateway's health, and tried again.
pub fn open(
    config: &HistoryConfig,
    folder: &Path,
    gateway: Gateway,
    stop: CancellationToken,
) -> (Arc<dyn History>, impl Future<Output = ()> + Send + use<>) {
    let shared = Arc::new(shared::Shared::new(gateway.health("history")));
    let (requests, asked) = mpsc::channel(16);
    let (queue, queued) = mpsc::channel(QUEUE);
    let path = folder.join(format::FILE);
    let store = store::Store::new(path, config.clone(), gateway.clone(), Arc::clone(&shared));
    let thread = writer_thread::WriterThread::new(store, Arc::clone(&shared));
    let handle = handle::Handle { shared: Arc::clone(&shared), requests };
    let work = async move {
        let mut writing = spawn_blocking(|| thread.run(queued));
        let ended = tokio::select! {
            () = recorder::run(gateway, shared, asked, queue, &stop) => timeout(LAST_COMMIT, writing).await,
            ended = &mut writing => Ok(ended),
        };
        match ended {
            Ok(Ok(())) => {}
            Ok(Err(error)) => tracing::error!("history: {error}"),
            Err(_) => {
                tracing::error!("history: the disk does not answer, so the record ends early");
            }
        }
    };
    (Arc::new(handle), work)
}
