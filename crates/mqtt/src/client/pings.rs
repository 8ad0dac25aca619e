//! Pings keep the connection alive, and bound the age of what arrives over it.
//!
//! The connection delivers in order. So whatever follows a PINGRESP left the broker after that ping
//! was sent, however long the network or this process has stalled since.

use std::time::Duration;

use tokio::time::Instant;

/// The connection is abandoned if a ping is not answered within this time.
const TIMEOUT: Duration = Duration::from_secs(30);
/// After a stall, the next ping waits until the broker has sent no message for this long.
const QUIET_TIME: Duration = Duration::from_millis(50);

/// Decides when to ping, and tracks how old an incoming message can be.
///
/// A broker that recovers from a stall reads its clients in turn, so it could answer a new ping before
/// it has read the commands that other clients sent during the stall. Therefore only one ping is in
/// flight at a time, and after a late answer the next ping waits until that backlog has drained.
///
/// A broker also holds back QoS 1 messages while too many are unacknowledged, and answers pings
/// meanwhile. So an answer counts only if no QoS 1 message has arrived since its ping was sent.
pub(super) struct Pings {
    interval: Duration,
    /// When the last ping whose answer counts was sent. At first, when the CONNECT was sent.
    last_answered_sent: Instant,
    /// Whether a QoS 1 message has arrived since the last ping was sent.
    may_be_held_back: bool,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Idle,
    Sent(Instant),
    /// An answer was late. Each message that arrives postpones `until`, but the next ping is due by
    /// `at_most` in any case.
    Draining {
        until: Instant,
        at_most: Instant,
    },
}

impl Pings {
    pub(super) fn new(interval: Duration, connect_sent: Instant) -> Self {
        Self {
            interval,
            last_answered_sent: connect_sent,
            may_be_held_back: false,
            state: State::Idle,
        }
    }

    /// The earliest moment at which the broker can have passed on what arrives now.
    pub(super) fn not_before(&self) -> Instant {
        self.last_answered_sent
    }

    /// Returns whether a ping is due, in which case the caller must send it. With `is_wanted`, it
    /// is due at once, unless one is in flight or a backlog is draining.
    pub(super) fn start_if_due(&mut self, now: Instant, is_wanted: bool) -> bool {
        let is_due = match self.state {
            State::Idle => is_wanted || now >= self.deadline(),
            State::Draining { .. } => now >= self.deadline(),
            State::Sent(_) => false,
        };
        if is_due {
            self.state = State::Sent(now);
            self.may_be_held_back = false;
        }
        is_due
    }

    /// Handles a PINGRESP. Returns the time at which its ping was sent, or `None` if no ping was in
    /// flight.
    pub(super) fn handle_response(&mut self, now: Instant) -> Option<Instant> {
        let State::Sent(sent) = self.state else { return None };
        if !self.may_be_held_back {
            self.last_answered_sent = sent;
        }
        let is_late = now > sent + self.interval;
        self.state = if is_late {
            State::Draining { until: now + QUIET_TIME, at_most: now + self.interval }
        } else {
            State::Idle
        };
        Some(sent)
    }

    pub(super) fn note_message(&mut self, now: Instant, needs_ack: bool) {
        self.may_be_held_back |= needs_ack;
        if let State::Draining { until, .. } = &mut self.state {
            *until = now + QUIET_TIME;
        }
    }

    pub(super) fn has_timed_out(&self, now: Instant) -> bool {
        matches!(self.state, State::Sent(_)) && now >= self.deadline()
    }

    /// When the next ping is due, or the last one times out.
    pub(super) fn deadline(&self) -> Instant {
        match self.state {
            State::Idle => self.last_answered_sent + self.interval,
            State::Sent(sent) => sent + TIMEOUT,
            State::Draining { until, at_most } => until.min(at_most),
        }
    }
}
