use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::cleanup::LegacyScan;
use crate::prefix_conflict::ConflictDetector;

/// What the inbox, the publisher and the cleanup of one connection tell each other. Sending a
/// signal never waits for its receiver.
#[derive(Default)]
pub(crate) struct SessionSignals {
    /// Home Assistant has published `online`, and needs the discovery messages and states again.
    pub(crate) home_assistant_online: Notify,
    /// The same, for the cleanup.
    pub(crate) orphans_due: Notify,
    /// Set once the publisher has queued everything, and `online` after it.
    pub(crate) is_published: watch::Sender<bool>,
    pub(crate) conflict: ConflictDetector,
    pub(crate) legacy_scan: Mutex<LegacyScan>,
    /// The latest generation of the gateway's configuration that the publisher has reached.
    pub(crate) generation: watch::Sender<Option<u64>>,
}

impl SessionSignals {
    pub(crate) async fn published(&self) {
        // This cannot fail, as `self` holds the sender.
        let _ = self.is_published.subscribe().wait_for(|&is_published| is_published).await;
    }
}
