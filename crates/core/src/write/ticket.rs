//! What a write's caller and its port share: whether it may still be sent, and its one outcome.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::{Queue, not_sent};
use crate::events::EventLog;
use crate::pause::Pauses;
use crate::{Caller, Device, Interval, Name, Outcome, WriteResult, WrittenValue};

/// A line check and a read may be under way at the deadline, and tell why the write is not sent.
const EXCHANGES_AFTER_DEADLINE: u32 = 2;
/// A frame may need a line check, be answered late, and be read back after another check.
const EXCHANGES_FOR_A_FRAME: u32 = 6;

#[derive(Debug)]
pub(crate) struct Ticket {
    device: Name,
    caller: Caller,
    audit: Arc<EventLog>,
    pauses: Arc<Pauses>,
    pub(crate) queued: Instant,
    timeout: Duration,
    longest_exchange: Duration,
    frame_count: u32,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// `None` once it has its outcome.
    answer: Option<oneshot::Sender<WriteResult>>,
    record: Vec<WrittenValue>,
    /// Its number in the event log while it is on its way.
    sending: Option<u64>,
    caller_has_gone: bool,
    last_sent: Option<Instant>,
    is_partly_applied: bool,
}

impl Ticket {
    pub(super) fn new(
        queue: &Queue,
        device: &Name,
        caller: &Caller,
        record: &[WrittenValue],
        frame_count: usize,
    ) -> (Self, oneshot::Receiver<WriteResult>) {
        let (answer, result) = oneshot::channel();
        let ticket = Self {
            device: device.clone(),
            caller: caller.clone(),
            audit: Arc::clone(&queue.audit),
            pauses: Arc::clone(&queue.pauses),
            queued: Instant::now(),
            timeout: queue.timeout,
            longest_exchange: queue.longest_exchange,
            frame_count: frame_count as u32,
            state: Mutex::new(State {
                answer: Some(answer),
                record: record.to_vec(),
                sending: None,
                caller_has_gone: false,
                last_sent: None,
                is_partly_applied: false,
            }),
        };
        (ticket, result)
    }

    /// The end of the port's `write_timeout`.
    pub(crate) fn deadline(&self) -> Instant {
        self.queued + self.timeout
    }

    /// The same, or the caller's own deadline if that comes first.
    pub(super) fn send_by(&self) -> Instant {
        self.caller.expires_at().map_or(self.deadline(), |at| at.min(self.deadline()))
    }

    /// When a port that has not given the outcome is stuck.
    pub(super) fn answer_by(&self) -> Instant {
        match self.state.lock().last_sent {
            None => self.deadline() + self.longest_exchange * EXCHANGES_AFTER_DEADLINE,
            Some(sent) => {
                let exchanges = EXCHANGES_FOR_A_FRAME * self.frame_count;
                sent.max(self.deadline()) + self.longest_exchange * exchanges
            }
        }
    }

    /// Its result, if its next frame must not be sent: its right or its time has ended.
    pub(crate) fn lapsed(&self) -> Option<WriteResult> {
        self.lapsed_in(&self.state.lock())
    }

    fn lapsed_in(&self, state: &State) -> Option<WriteResult> {
        let throttled = |detail| Some(WriteResult::new(Outcome::Throttled, detail));
        if state.answer.is_none() {
            return throttled("not sent: it has been given up".to_owned());
        }
        // Half a write is worse than a slow one, so only a lost right or a pause cuts it short.
        let goes_on = state.is_partly_applied && !self.pauses.any_since(self.queued);
        if goes_on && self.caller.may_write() {
            None
        } else if let Some(refusal) = self.caller.refusal() {
            Some(refusal)
        } else if state.caller_has_gone {
            throttled("not sent: the caller has gone".to_owned())
        } else if Instant::now() >= self.deadline() {
            throttled(format!(
                "not sent within the port's `write_timeout` of {}: the line is busy, \
                 or the controller is slow to answer; try again",
                Interval(self.timeout)
            ))
        } else {
            None
        }
    }

    /// Puts it on record before its first frame, so that it is known after a crash.
    pub(crate) async fn record_as_sending(&self) {
        let number = {
            let mut state = self.state.lock();
            if state.sending.is_some() || state.answer.is_none() {
                return;
            }
            let number = self.audit.record_as_sending(&self.caller, &self.device, &state.record);
            *state.sending.insert(number)
        };
        self.audit.wait_until_saved(number).await;
    }

    /// The last look before a frame, after which that counts as sent. No waiting may follow it.
    pub(crate) fn commit(&self) -> Result<(), WriteResult> {
        let mut state = self.state.lock();
        self.lapsed_in(&state).map_or(Ok(()), Err)?;
        state.last_sent = Some(Instant::now());
        Ok(())
    }

    /// Writes that were ahead in the queue may have changed what this one replaces.
    pub(crate) fn note_old_values(&self, device: &Device) {
        for value in &mut self.state.lock().record {
            if let Some(tag) = device.find_tag(&value.tag) {
                value.old = device.sample(tag).value();
            }
        }
    }

    pub(super) fn note_caller_has_gone(&self) {
        self.state.lock().caller_has_gone = true;
    }

    pub(crate) fn note_partly_applied(&self) {
        self.state.lock().is_partly_applied = true;
    }

    pub(crate) fn is_partly_applied(&self) -> bool {
        self.state.lock().is_partly_applied
    }

    /// Gives it its outcome, unless it has one.
    pub(crate) fn finish(&self, result: WriteResult) {
        self.finish_in(&mut self.state.lock(), result);
    }

    /// Gives it the only outcome that is certain when its port cannot go on.
    pub(crate) fn abandon(&self, why: &str) {
        let mut state = self.state.lock();
        let result = match state.last_sent {
            Some(_) => {
                WriteResult::new(Outcome::Unknown, format!("sent, but no answer came: {why}"))
            }
            None => not_sent(why),
        };
        self.finish_in(&mut state, result);
    }

    fn finish_in(&self, state: &mut State, result: WriteResult) {
        let Some(answer) = state.answer.take() else { return };
        let (values, was_sent) = (state.record.drain(..), state.last_sent.is_some());
        self.audit.record_write(
            &self.caller,
            &self.device,
            values,
            &result,
            was_sent,
            state.sending,
        );
        // The record has the outcome even if the caller has gone.
        let _ = answer.send(result);
    }
}
