//! Shares the line between writes, polls and background exchanges (probes, bisection, retries and
//! inspections).

use std::time::Duration;

/// After a poll or a background exchange, writes may go first for this many times its duration.
const WRITE_TURN_FACTOR: u32 = 2;
/// Even after a very short exchange, a few writes may follow each other.
const MIN_WRITE_TURN: Duration = Duration::from_millis(200);
/// Even after a very long exchange, such as a timeout, writes go first for no longer than this.
const MAX_WRITE_TURN: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Turns {
    /// The time left for writes, before other work that is due goes first.
    write_time: Duration,
    /// Whether a poll ran more recently than a background exchange. The two alternate while both
    /// are due.
    polled_last: bool,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self { write_time: MIN_WRITE_TURN, polled_last: true }
    }

    pub(super) fn writes_go_first(&self) -> bool {
        !self.write_time.is_zero()
    }

    pub(super) fn polls_go_before_background(&self) -> bool {
        !self.polled_last
    }

    pub(super) fn wrote(&mut self, took: Duration) {
        self.write_time = self.write_time.saturating_sub(took);
    }

    pub(super) fn polled(&mut self, took: Duration) {
        self.polled_last = true;
        self.renew_write_turn(took);
    }

    pub(super) fn ran_background(&mut self, took: Duration) {
        self.polled_last = false;
        self.renew_write_turn(took);
    }

    pub(super) fn idled(&mut self) {
        self.write_time = self.write_time.max(MIN_WRITE_TURN);
    }

    fn renew_write_turn(&mut self, took: Duration) {
        self.write_time = (took * WRITE_TURN_FACTOR).clamp(MIN_WRITE_TURN, MAX_WRITE_TURN);
    }
}
