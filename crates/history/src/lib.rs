//! Records every change of a [`Gateway`] in SQLite, answers queries, and keeps each destination's
//! position. The recorder task puts changes into a bounded queue, and the writer thread takes them
//! from there to the file.
//!
//! The code uses these terms:
//!
//! - A *series* is all the samples of one tag.
//! - A *run* is a period of recording with no missed change and no step of the clock.
//! - A *segment* is a part of a run. Old samples are deleted a segment at a time.
//! - A sample's *place* is its index in its segment, and its *position* identifies it in the whole
//!   history. Positions only increase. The *head* is the position after the last sample.
//! - A *gap* is an entry with no quality. It marks that the tag's value is unknown from then on.
//! - A *rollup* is a stored summary of one series over a minute, ten minutes or an hour.
//! - A *destination* is a service that forwards the samples, such as MQTT. A *rewind* moves its
//!   position back, so that it sends old samples again.
//! - The *odometer* is the total time that has been recorded. A wrong clock does not affect it.
//! - The *WAL* is SQLite's write-ahead log.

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

/// How many changes can wait for the disk: over ten seconds' worth from 64 fully loaded lines. If
/// more arrive, the history has a gap.
const QUEUE_CAPACITY: usize = 2048;
/// How long a stop waits for the last commit.
const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns the store in `folder`, and a future that records into it until `stop`. After any failure
/// with the file, the store tries again, and shows the cause in its report and in the gateway's
/// health.
pub fn open(
    config: &HistoryConfig,
    folder: &Path,
    gateway: Gateway,
    stop: CancellationToken,
) -> (Arc<dyn History>, impl Future<Output = ()> + Send + use<>) {
    let shared = Arc::new(shared::Shared::new(gateway.health("history")));
    let (requests, request_receiver) = mpsc::channel(16);
    let (queue, queue_receiver) = mpsc::channel(QUEUE_CAPACITY);
    let path = folder.join(format::FILE_NAME);
    let store = store::Store::new(path, config.clone(), gateway.clone(), Arc::clone(&shared));
    let thread = writer_thread::WriterThread::new(store, Arc::clone(&shared));
    let handle = handle::Handle { shared: Arc::clone(&shared), requests };
    let work = async move {
        let mut writing = spawn_blocking(|| thread.run(queue_receiver));
        let recording = recorder::run(gateway, shared, request_receiver, queue, &stop);
        let ended = tokio::select! {
            () = recording => timeout(LAST_COMMIT_TIMEOUT, writing).await,
            ended = &mut writing => Ok(ended),
        };
        match ended {
            Ok(Ok(())) => {}
            Ok(Err(error)) => tracing::error!("history: {error}"),
            Err(_) => {
                tracing::error!(
                    "history: the disk does not answer, so the last changes may not be recorded"
                );
            }
        }
    };
    (Arc::new(handle), work)
}
