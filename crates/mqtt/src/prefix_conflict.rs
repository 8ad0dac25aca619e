//! Notices another gateway with the same prefix, by an `online` that this one has not published.
//!
//! Each answers the other's status with its own. So the newcomer notices too, both keep noticing, and
//! one's `offline` does not stay retained while the other runs.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

const MIN_REPLY_INTERVAL: Duration = Duration::from_secs(10);
const FORGET_AFTER: Duration = Duration::from_secs(35);

#[derive(Default)]
pub(crate) struct ConflictDetector {
    state: Mutex<State>,
    needs_reply: Notify,
}

#[derive(Default)]
struct State {
    /// This gateway's own `online`s that have not come back yet.
    expected_echoes: u64,
    has_echoed: bool,
    other_seen: Option<Instant>,
    replied: Option<Instant>,
}

impl ConflictDetector {
    pub(crate) fn expect_echo(&self) {
        self.state.lock().expected_echoes += 1;
    }

    /// Whether one of this gateway's own has come back.
    pub(crate) fn has_echoed(&self) -> bool {
        self.state.lock().has_echoed
    }

    /// Takes a status that has just been published.
    pub(crate) fn handle_status(&self, status: &[u8]) {
        let mut state = self.state.lock();
        match status {
            b"online" if state.expected_echoes > 0 => {
                (state.expected_echoes, state.has_echoed) = (state.expected_echoes - 1, true);
                return;
            }
            b"online" => state.other_seen = Some(Instant::now()),
            // It may also be the will of this gateway's previous connection.
            _ => state.other_seen = None,
        }
        self.needs_reply.notify_one();
    }

    /// Ends when `online` is to be published again. It can be cancelled.
    pub(crate) async fn reply_due(&self) {
        let replied = self.state.lock().replied;
        if let Some(replied) = replied {
            sleep_until(replied + MIN_REPLY_INTERVAL).await;
        }
        self.needs_reply.notified().await;
        self.state.lock().replied = Some(Instant::now());
    }

    pub(crate) fn problem(&self) -> Option<&'static str> {
        let is_recent = self
            .state
            .lock()
            .other_seen
            .is_some_and(|other_seen| other_seen.elapsed() < FORGET_AFTER);
        is_recent.then_some(
            "another gateway publishes under the same `prefix`, so both take the commands and each \
             overwrites the other; give each its own `prefix`",
        )
    }
}
