//! The state that a write's caller and its port share: whether the write may still be sent, and its
//! outcome. Whichever side finishes the write first decides that outcome.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::{Notify, oneshot};
use tokio::time::Instant;

use super::size::WriteSize;
use crate::events::EventLog;
use crate::pause::Pauses;
use crate::{Caller, Interval, Name, Outcome, WriteResult, WrittenValue};

/// At the deadline, the actor may be in a line check and a read. The caller waits for these two,
/// because their result may explain why the write is not sent.
const EXCHANGES_AFTER_DEADLINE: u32 = 2;
/// The exchanges for which the caller waits, per frame. A frame may need a line check, be answered
/// late, and be read back after another check.
const EXCHANGES_FOR_A_FRAME: u32 = 6;

/// What all the writes of one port have in common.
#[derive(Debug)]
pub(crate) struct WriteContext {
    /// How long a write may wait unsent.
    pub(crate) write_timeout: Duration,
    /// The longest that one exchange can take, including its timeout.
    pub(crate) max_exchange_time: Duration,
    pub(crate) log: Arc<EventLog>,
    pub(crate) pauses: Arc<Pauses>,
}

#[derive(Debug)]
pub(crate) struct Ticket {
    context: Arc<WriteContext>,
    device: Name,
    caller: Caller,
    queued: Instant,
    size: WriteSize,
    state: Mutex<State>,
    /// See [`PendingWrite::long_pause`](super::PendingWrite::long_pause).
    pub(crate) long_pause: Notify,
}

#[derive(Debug)]
struct State {
    /// `None` once the write has its outcome.
    answer: Option<oneshot::Sender<WriteResult>>,
    /// The old and new values, for the event log.
    logged_values: Vec<WrittenValue>,
    /// The write's number in the event log while it is in flight.
    in_flight: Option<u64>,
    caller_has_gone: bool,
    /// When the latest frame was committed.
    last_sent: Option<Instant>,
    /// Whether any frame may have been applied.
    may_have_been_applied: bool,
    /// Whether the remaining frames are sent whatever becomes of the caller and its permission.
    is_detached: bool,
}

impl Ticket {
    pub(super) fn new(
        context: Arc<WriteContext>,
        device: &Name,
        caller: &Caller,
        logged_values: &[WrittenValue],
        size: WriteSize,
    ) -> (Arc<Self>, oneshot::Receiver<WriteResult>) {
        let (answer, result) = oneshot::channel();
        let ticket = Self {
            context,
            device: device.clone(),
            caller: caller.clone(),
            queued: Instant::now(),
            size,
            state: Mutex::new(State {
                answer: Some(answer),
                logged_values: logged_values.to_vec(),
                in_flight: None,
                caller_has_gone: false,
                last_sent: None,
                may_have_been_applied: false,
                is_detached: false,
            }),
            long_pause: Notify::new(),
        };
        (Arc::new(ticket), result)
    }

    pub(crate) fn size(&self) -> WriteSize {
        self.size
    }

    /// See [`Caller::keeping_frames_whole`].
    pub(crate) fn keeps_frames_whole(&self) -> bool {
        self.caller.keeps_frames_whole
    }

    pub(super) fn is_heartbeat(&self) -> bool {
        self.caller.is_heartbeat
    }

    /// The time since the write was queued.
    pub(crate) fn age(&self) -> Duration {
        self.queued.elapsed()
    }

    /// The end of the port's `write_timeout`.
    pub(crate) fn deadline(&self) -> Instant {
        self.queued + self.context.write_timeout
    }

    /// The [`deadline`](Self::deadline), or the caller's own deadline if that is earlier.
    pub(super) fn send_by(&self) -> Instant {
        self.caller.expires_at().map_or(self.deadline(), |at| at.min(self.deadline()))
    }

    /// If the port has given no outcome by this time, it is stuck.
    pub(super) fn answer_by(&self) -> Instant {
        match self.state.lock().last_sent {
            None => self.deadline() + self.context.max_exchange_time * EXCHANGES_AFTER_DEADLINE,
            Some(sent) => {
                let exchanges = EXCHANGES_FOR_A_FRAME * self.size.frames;
                let WriteSize { max_store_time, pause_time, .. } = self.size;
                let max_time =
                    self.context.max_exchange_time * exchanges + max_store_time + pause_time;
                sent.max(self.deadline()) + max_time
            }
        }
    }

    /// Checks that the next frame may still be sent. `Err` means that the caller's permission or
    /// the write's time has run out, and holds the write's result.
    pub(crate) fn check_sendable(&self) -> Result<(), WriteResult> {
        self.check_sendable_in(&self.state.lock())
    }

    fn check_sendable_in(&self, state: &State) -> Result<(), WriteResult> {
        let throttled = |detail: &str| Err(WriteResult::new(Outcome::Throttled, detail));
        if state.answer.is_none() {
            return throttled("not sent: it has been abandoned");
        }
        if state.is_detached {
            return match self.context.pauses.any_since(self.queued) {
                true => throttled("not sent: the gateway was frozen, so it would come too late"),
                false => Ok(()),
            };
        }
        // A partly applied write does more harm than a late one. So once a frame may have been
        // applied, only a revoked permission or a pause of the process stops the rest.
        if state.may_have_been_applied
            && !self.context.pauses.any_since(self.queued)
            && self.caller.may_write()
        {
            return Ok(());
        }
        self.caller.check()?;
        if state.caller_has_gone {
            throttled("not sent: the caller has gone")
        } else if Instant::now() >= self.deadline() {
            throttled(&format!(
                "not sent within the port's `write_timeout` of {}: the line is busy, \
                 or the controller is slow to answer; try again",
                Interval(self.context.write_timeout)
            ))
        } else {
            Ok(())
        }
    }

    /// Records the write in the event log before its first frame, so that it is known after a
    /// crash.
    pub(crate) async fn record_as_in_flight(&self) {
        let number = {
            let mut state = self.state.lock();
            if state.in_flight.is_some() || state.answer.is_none() || self.caller.is_heartbeat {
                return;
            }
            let number = self.context.log.record_as_in_flight(
                &self.caller,
                &self.device,
                &state.logged_values,
            );
            *state.in_flight.insert(number)
        };
        self.context.log.wait_until_saved(number).await;
    }

    /// Like [`check_sendable`](Self::check_sendable), but with `Ok` the next frame counts as sent.
    /// It must go out at once, with no waiting in between.
    pub(crate) fn commit(&self) -> Result<(), WriteResult> {
        let mut state = self.state.lock();
        self.check_sendable_in(&state)?;
        state.last_sent = Some(Instant::now());
        Ok(())
    }

    /// Updates the old values for the event log, as writes that were ahead in the queue may have
    /// changed them.
    pub(crate) fn refresh_old_values(&self, value_of: impl Fn(&str) -> Option<Value>) {
        for value in &mut self.state.lock().logged_values {
            if let Some(old) = value_of(&value.tag) {
                value.old = old;
            }
        }
    }

    pub(super) fn note_caller_has_gone(&self) {
        self.state.lock().caller_has_gone = true;
    }

    pub(crate) fn note_maybe_applied(&self) {
        self.state.lock().may_have_been_applied = true;
    }

    /// Lets an action that has begun run to its end, as its last step may be the one that switches
    /// a machine off.
    pub(crate) fn detach_from_caller(&self) {
        self.state.lock().is_detached = true;
    }

    pub(crate) fn may_have_been_applied(&self) -> bool {
        self.state.lock().may_have_been_applied
    }

    /// Gives the write its outcome, unless it already has one.
    pub(crate) fn finish(&self, result: WriteResult) {
        self.finish_in(&mut self.state.lock(), result);
    }

    /// Finishes a write that its port cannot complete: as `unknown` if a frame has been committed,
    /// and otherwise as unsent.
    pub(crate) fn abandon(&self, why: &str) {
        let mut state = self.state.lock();
        let result = match state.last_sent {
            Some(_) => {
                WriteResult::new(Outcome::Unknown, format!("sent, but no answer came: {why}"))
            }
            None => WriteResult::not_sent(why),
        };
        self.finish_in(&mut state, result);
    }

    fn finish_in(&self, state: &mut State, result: WriteResult) {
        let Some(answer) = state.answer.take() else { return };
        let was_sent = state.last_sent.is_some();
        let values = state.logged_values.drain(..);
        self.context.log.record_write(
            &self.caller,
            &self.device,
            values,
            &result,
            was_sent,
            state.in_flight,
        );
        // This fails if the caller has gone, but the event log still has the outcome.
        let _ = answer.send(result);
    }
}
