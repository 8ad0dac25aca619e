//! Notices when the process has been frozen, as by SIGSTOP, a debugger or heavy swapping.
//!
//! The kernel keeps buffering incoming commands meanwhile, and they would look fresh afterwards.

use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::Instant;

/// A gap of this length between two heartbeats is a pause.
const MIN_PAUSE: Duration = Duration::from_secs(2);
/// After a pause, the services are assumed to have read their backlog of buffered input once this
/// time and [`BACKLOG_BEATS`] heartbeats have both passed.
const BACKLOG_TIME: Duration = Duration::from_secs(1);
const BACKLOG_BEATS: u8 = 4;

/// A period in which the process was frozen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pause {
    /// When the gateway was last seen running.
    pub began: Instant,
    /// When the gateway was seen running again.
    pub ended: Instant,
    /// `began`, by the wall clock.
    pub began_at: Timestamp,
}

#[derive(Debug, Default)]
pub(crate) struct Pauses(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    /// `None` while there is no heartbeat.
    last_beat: Option<(Instant, Timestamp)>,
    last_pause: Option<Pause>,
    /// The start of the pause whose buffered input the services may still be reading.
    backlog_since: Option<Instant>,
    beats_since_pause: u8,
}

impl State {
    /// Any task may be the first to run after a pause, so every query checks for one.
    fn notice_pause(&mut self) -> Option<Pause> {
        let (began, began_at) = self.last_beat?;
        let ended = Instant::now();
        if ended - began < MIN_PAUSE {
            return None;
        }
        self.backlog_since.get_or_insert(began);
        self.beats_since_pause = 0;
        Some(*self.last_pause.insert(Pause { began, ended, began_at }))
    }
}

impl Pauses {
    /// Records a heartbeat, which shows that the services' thread is running. Call it several times
    /// a second.
    pub(crate) fn beat(&self, wall_time: Timestamp) {
        let mut state = self.0.lock();
        if let Some(Pause { began, ended, .. }) = state.notice_pause() {
            tracing::warn!(
                "the gateway did not run for {:.1} s; its process or its host was frozen",
                (ended - began).as_secs_f64()
            );
        }
        state.last_beat = Some((Instant::now(), wall_time));
        state.beats_since_pause = state.beats_since_pause.saturating_add(1);
        if state.beats_since_pause > BACKLOG_BEATS
            && state.last_pause.is_some_and(|pause| pause.ended.elapsed() >= BACKLOG_TIME)
        {
            state.backlog_since = None;
        }
    }

    pub(crate) fn stop_beating(&self) {
        self.0.lock().last_beat = None;
    }

    /// Whether a pause has ended that the heartbeat has not dealt with yet.
    pub(crate) fn has_just_ended(&self) -> bool {
        self.0.lock().notice_pause().is_some()
    }

    pub(crate) fn last(&self) -> Option<Pause> {
        let mut state = self.0.lock();
        state.notice_pause();
        state.last_pause
    }

    /// Whether a pause has ended after `moment`.
    pub(crate) fn any_since(&self, moment: Instant) -> bool {
        self.last().is_some_and(|pause| pause.ended > moment)
    }

    /// Just after a pause, when that pause began: a command may have waited unread since then.
    /// `None` at other times.
    pub(crate) fn backlog_since(&self) -> Option<Instant> {
        let mut state = self.0.lock();
        state.notice_pause();
        state.backlog_since
    }
}
