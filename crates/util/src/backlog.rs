//! Bounds the age of a command that waited in a socket while its task was busy.

use tokio::task::coop;
use tokio::time::Instant;

/// Tracks the last moment at which a connection had no unread input. A command that is read later
/// may have waited since then, and the write path needs that age to enforce its deadline.
#[derive(Debug)]
pub struct Backlog {
    since: Instant,
    is_waiting: bool,
}

impl Default for Backlog {
    fn default() -> Self {
        Self { since: Instant::now(), is_waiting: false }
    }
}

impl Backlog {
    /// Call this when a read is pending. New input then wakes the task at once.
    pub fn note_waiting(&mut self) {
        // Tokio also makes a read pending when the task has used up its budget, even if there is
        // input.
        self.is_waiting = coop::has_budget_remaining();
    }

    /// Call this when the task wakes, whatever has woken it.
    pub fn note_woken(&mut self) {
        if std::mem::take(&mut self.is_waiting) {
            self.note_emptied();
        }
    }

    /// Call this when all input has been read.
    pub fn note_emptied(&mut self) {
        self.since = Instant::now();
    }

    /// The last moment at which there was no unread input.
    pub fn since(&self) -> Instant {
        self.since
    }
}
