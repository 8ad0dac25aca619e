//! The state that the recorder, the writer thread and the queries share.

use std::{collections::BTreeSet, path::Path, sync::Arc};

use a2gw_core::HistoryReport;
use a2gw_core::internal::Health;
use rusqlite::Connection;

use crate::database;
use crate::live_run::LiveRun;

/// Serves one query at a time. It is `None` while the file is closed.
pub(crate) type ReadConnection = Arc<tokio::sync::Mutex<Option<Connection>>>;

pub(crate) struct Shared {
    pub(crate) health: Arc<Health>,
    pub(crate) progress: parking_lot::Mutex<Progress>,
    pub(crate) queries: ReadConnection,
    /// The destinations have their own connection, so that queries for charts cannot delay them.
    pub(crate) backlogs: ReadConnection,
}

#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) report: HistoryReport,
    /// The run that is being recorded, as far as it has been committed.
    pub(crate) live: Option<LiveRun>,
    /// Every sample before this position is on disk, and may be forwarded.
    pub(crate) forwardable: u64,
    /// The error with which a query has found the file damaged.
    pub(crate) damage: Option<String>,
    /// The positions of single samples that queries could not read.
    pub(crate) unreadable: BTreeSet<u64>,
    /// The writer thread is ready to record again, and asks the recorder to begin a run.
    pub(crate) wants_run: bool,
    /// The recorder's ticks since the writer thread last took a message.
    pub(crate) ticks_waiting: u32,
}

impl Shared {
    pub(crate) fn new(health: Arc<Health>) -> Self {
        let (progress, queries, backlogs) = Default::default();
        Self { health, progress, queries, backlogs }
    }

    pub(crate) fn report_not_recording(&self, detail: String) {
        self.health.broken(&detail);
        let report = &mut self.progress.lock().report;
        (report.recording, report.detail) = (false, Some(detail));
    }

    /// Why a query or a request has no answer.
    pub(crate) fn why_unavailable(&self) -> String {
        let report = &self.progress.lock().report;
        let detail = report.detail.clone().filter(|_| !report.recording);
        detail.unwrap_or("the history is not available; try again".into())
    }

    /// Call this right after opening the writer's connection, so that all three connections have
    /// the same file open.
    pub(crate) fn open_readers(&self, path: &Path) -> rusqlite::Result<()> {
        for reader in [&self.queries, &self.backlogs] {
            *reader.blocking_lock() = Some(database::open_to_read(path)?);
        }
        Ok(())
    }

    /// Closes the read connections, after waiting for the queries in progress.
    pub(crate) fn close_readers(&self) {
        for reader in [&self.queries, &self.backlogs] {
            *reader.blocking_lock() = None;
        }
        self.progress.lock().damage = None;
    }
}
