//! Pings keep the connection alive, and bound the age of what arrives over it.
//!
//! The connection is ordered. So whatever follows a PINGRESP has left the broker after that ping was
//! sent, however long the link or this process has stalled since.

use std::time::Duration;

use tokio::time::Instant;

/// A connection whose ping is not answered in this time is given up.
const TIMEOUT: Duration = Duration::from_secs(30);
/// After a stall, no ping is sent until no message has arrived for this long.
const QUIET_TIME: Duration = Duration::from_millis(50);

/// A broker that has stalled reads its clients in turn, so it could answer a new ping before it has
/// read the commands that have waited. Therefore one ping is out at a time, and after a late answer
/// the next waits until that backlog has passed.
///
/// A broker also holds messages of QoS 1 back while too many are unacknowledged, and answers pings
/// meanwhile. So an answer counts only if no such message has come since its ping was sent.
pub(super) struct Pings {
    interval: Duration,
    /// When the last answered ping was sent, or else the CONNECT.
    last_answered_sent: Instant,
    /// A message of QoS 1 has come since the last ping was sent.
    may_be_held_back: bool,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Idle,
    Sent(Instant),
    Draining { until: Instant, at_most: Instant },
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

    /// Whether a ping is to be sent now. If so, it counts as sent.
    pub(super) fn start_if_due(&mut self, now: Instant, is_wanted: bool) -> bool {
        let is_due = match self.state {
            State::Idle => is_wanted || now >= self.deadline(),
            State::Draining { .. } => now >= self.deadline(),
            State::Sent(_) => false,
        };
        if is_due {
            (self.state, self.may_be_held_back) = (State::Sent(now), false);
        }
        is_due
    }

    /// Returns when the ping was sent, if one was.
    pub(super) fn handle_response(&mut self, now: Instant) -> Option<Instant> {
        let State::Sent(sent) = self.state else { return None };
        if !self.may_be_held_back {
            self.last_answered_sent = sent;
        }
        self.state = match now > sent + self.interval {
            true => State::Draining { until: now + QUIET_TIME, at_most: now + self.interval },
            false => State::Idle,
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
