//! The task that saves the event log whenever it changes.

use std::{path::Path, time::Duration};

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::writer::{FileWriter, Trigger};
use crate::Gateway;

/// New lines are handed to the kernel at once, and synced to the disk at this interval. Only the
/// record of a write in flight is synced at once.
const SYNC_INTERVAL: Duration = Duration::from_secs(4);

impl Gateway {
    /// Loads the events and alarms that are saved in `folder`, so call it before adding any port.
    /// The returned future saves new events there, until `stop`.
    pub fn keep_events(
        &self,
        folder: &Path,
        stop: CancellationToken,
    ) -> impl Future<Output = ()> + Send + use<> {
        let writer = FileWriter::start(folder.join("events.jsonl"), self.log());
        save_until_stopped(self.clone(), writer, stop)
    }

    /// Waits, for a second at most, until the events so far would survive a kill of the process.
    /// Call it before passing events on, or their ids could be issued again after a restart.
    #[doc(hidden)]
    pub async fn events_saved(&self) {
        let last_id = self.log().state().ids.last();
        self.log().wait_for_disk(|on_disk| on_disk.last_id >= last_id).await;
    }
}

async fn save_until_stopped(gateway: Gateway, mut writer: FileWriter, stop: CancellationToken) {
    let mut sync_at = Instant::now() + SYNC_INTERVAL;
    loop {
        let trigger = tokio::select! {
            // A failing disk is retried on the timer, and not for every event.
            () = gateway.log().save_requested(), if !writer.is_failing() => Trigger::Change,
            () = sleep_until(sync_at) => Trigger::Timer,
            () = stop.cancelled() => Trigger::Stop,
        };
        let gateway = gateway.clone();
        let saving = spawn_blocking(move || writer.save(gateway.log(), trigger));
        let Ok(returned) = saving.await else { return };
        writer = returned;
        match trigger {
            Trigger::Stop => return,
            Trigger::Timer => sync_at = Instant::now() + SYNC_INTERVAL,
            Trigger::Start | Trigger::Change => {}
        }
    }
}
