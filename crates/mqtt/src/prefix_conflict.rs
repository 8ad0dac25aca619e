//! Detects another gateway with the same prefix, by an `online` status that this one did not publish.
//!
//! Each gateway replies to the other's status by publishing its own again. That way the gateway that
//! started later detects the conflict too, and both keep detecting it. It also replaces the retained
//! `offline` of one gateway while the other is still running.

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
    /// How many of this gateway's own `online` messages have not come back from the broker yet.
    expected_echoes: u64,
    has_echoed: bool,
    /// When another gateway last published `online`.
    other_seen: Option<Instant>,
    replied: Option<Instant>,
}

impl ConflictDetector {
    /// Call this whenever the gateway publishes `online`.
    pub(crate) fn expect_echo(&self) {
        self.state.lock().expected_echoes += 1;
    }

    /// Whether any of this gateway's own `online` messages has come back.
    pub(crate) fn has_echoed(&self) -> bool {
        self.state.lock().has_echoed
    }

    /// Handles a live message on the status topic, as opposed to a retained one.
    pub(crate) fn handle_status(&self, status: &[u8]) {
        let mut state = self.state.lock();
        match status {
            b"online" if state.expected_echoes > 0 => {
                state.expected_echoes -= 1;
                state.has_echoed = true;
                return;
            }
            b"online" => state.other_seen = Some(Instant::now()),
            // An `offline` is from the other gateway, or is the will of this one's previous connection.
            _ => state.other_seen = None,
        }
        self.needs_reply.notify_one();
    }

    /// Ends when `online` should be published again. Cancel-safe.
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
