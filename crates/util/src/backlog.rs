//! How old a command can be that was read from a connection which the service had no time for.

use tokio::task::coop;
use tokio::time::Instant;

/// Tells since when a connection's input may have lain unread, for
/// [`Caller::unread_since`](crate::Caller::unread_since).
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
    /// Notes that a read is pending, so that the task is woken by whatever comes next.
    pub fn note_waiting(&mut self) {
        // Tokio also has a busy task wait, to give the others their turn.
        self.is_waiting = coop::has_budget_remaining();
    }

    /// Notes that the task has stopped waiting, for input or for anything else.
    pub fn note_woken(&mut self) {
        if std::mem::take(&mut self.is_waiting) {
            self.note_emptied();
        }
    }

    /// Notes that all input has been read.
    pub fn note_emptied(&mut self) {
        self.since = Instant::now();
    }

    /// The last moment at which there was no unread input.
    pub fn since(&self) -> Instant {
        self.since
    }
}
