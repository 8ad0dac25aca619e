//! Notices another gateway with the same prefix, by an `online` that this one has not published.
//!
//! Each answers the other's status with its own. So the newcomer notices too, both keep noticing, and
//! one's `offline` does not stay retained while the other runs.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

const ANSWER_EVERY: Duration = Duration::from_secs(10);
const FORGET_AFTER: Duration = Duration::from_secs(35);

#[derive(Default)]
pub(crate) struct Rivals {
    state: Mutex<State>,
    has_heard: Notify,
}

#[derive(Default)]
struct State {
    /// This gateway's own `online`s that have not come back yet.
    echoes: u64,
    has_echoed: bool,
    heard: Option<Instant>,
    answered: Option<Instant>,
}

impl Rivals {
    pub(crate) fn expect_echo(&self) {
        self.state.lock().echoes += 1;
    }

    /// Whether one of this gateway's own has come back.
    pub(crate) fn has_echoed(&self) -> bool {
        self.state.lock().has_echoed
    }

    /// Takes a status that has just been published.
    pub(crate) fn hear(&self, status: &[u8]) {
        let mut state = self.state.lock();
        match status {
            b"online" if state.echoes > 0 => {
                (state.echoes, state.has_echoed) = (state.echoes - 1, true);
                return;
            }
            b"online" => state.heard = Some(Instant::now()),
            // It may also be the will of this gateway's previous connection.
            _ => state.heard = None,
        }
        self.has_heard.notify_one();
    }

    /// Ends when `online` is to be published again. It can be cancelled.
    pub(crate) async fn need_answer(&self) {
        let answered = self.state.lock().answered;
        if let Some(answered) = answered {
            sleep_until(answered + ANSWER_EVERY).await;
        }
        self.has_heard.notified().await;
        self.state.lock().answered = Some(Instant::now());
    }

    pub(crate) fn problem(&self) -> Option<&'static str> {
        let is_there = self.state.lock().heard.is_some_and(|heard| heard.elapsed() < FORGET_AFTER);
        is_there.then_some(
            "another gateway publishes under the same `prefix`, so both take the commands and each \
             overwrites the other; give each its own `prefix`",
        )
    }
}
