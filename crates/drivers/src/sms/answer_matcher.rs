//! Matches a controller's answers to writes. An answer does not name its command, so they can only
//! be matched by their order.

use std::collections::VecDeque;

use a2gw_core::{Outcome, WriteRequest, WriteResult};
use jiff::{SignedDuration, Timestamp};
use tokio::time::Instant;

use super::Target;

/// How long a command may still be answered: its validity period, and as long again for the answer.
const PENDING_FOR: SignedDuration = SignedDuration::from_mins(10);
/// How far a service centre's clock may be behind the host's.
const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// The write result that a message stands for. `None` if it is not an answer, in which case it is
/// the controller's display.
pub(super) fn parse_answer(text: &str) -> Option<WriteResult> {
    let rejected = |detail| WriteResult::new(Outcome::Rejected, detail);
    // A display that shows only "OK" is longer than 12 bytes, as it includes its blanks.
    match text.trim() {
        _ if text.len() > 12 => None,
        "OK" => Some(WriteResult::plain(Outcome::Accepted)),
        "Error" => Some(rejected(
            "the controller answers \"Error\"; check the tag's command against the SMR block",
        )),
        "No access" => Some(rejected(
            "the controller answers \"No access\"; check `password`, and that the SMR block has this modem's number",
        )),
        _ => None,
    }
}

/// One device's commands that have had no answer.
#[derive(Default)]
pub(super) struct AnswerMatcher {
    /// Each command and the time that it was sent, oldest first.
    pub(super) pending: VecDeque<(Timestamp, String)>,
    /// The write of the last pending command, while its caller is waiting.
    awaited: Option<WriteRequest<Target>>,
    /// Answers that arrived after the awaited write was sent, but were matched to earlier commands.
    /// Any of them could really belong to the awaited write.
    ambiguous_outcomes: Vec<Outcome>,
}

impl AnswerMatcher {
    /// The awaited write's deadline. `None` if no write is waiting for an answer.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.awaited.as_ref().map(|write| write.deadline)
    }

    /// Call this just before a command is sent.
    pub(super) fn add_pending(&mut self, command: String, now: Timestamp) {
        self.expire_pending(now);
        self.pending.push_back((now, command));
    }

    /// Call this if the last command has certainly not been sent.
    pub(super) fn withdraw_last(&mut self) {
        self.pending.pop_back();
    }

    /// Call this once the last command has been sent, or may have been.
    pub(super) fn await_answer(&mut self, write: WriteRequest<Target>) {
        self.awaited = Some(write);
        self.ambiguous_outcomes.clear();
    }

    fn expire_pending(&mut self, now: Timestamp) {
        self.pending.retain(|(sent, _)| now.duration_since(*sent).abs() < PENDING_FOR);
    }

    /// Ends the awaited write, if any, with an unknown outcome. Its command stays pending.
    pub(super) fn stop_waiting(&mut self) {
        let Some(write) = self.awaited.take() else { return };
        let detail = if self.ambiguous_outcomes.is_empty() {
            "sent, but no answer has come. It may still arrive within 5 minutes, and a late answer \
             is recorded as an event. Check that the SMR block has Acknowledge set"
        } else {
            "sent, but its answer cannot be told from an earlier command's; both are recorded as \
             events. Answers can be matched again after 10 minutes with no write"
        };
        write.finish(WriteResult::new(Outcome::Unknown, detail));
    }

    /// Matches an answer to the oldest pending command. `dated` is the service centre's timestamp.
    /// Returns the detail for the answer's event, or `None` if the answer has become the awaited
    /// write's outcome, and needs no event.
    pub(super) fn match_answer(
        &mut self,
        result: WriteResult,
        dated: Option<Timestamp>,
        now: Timestamp,
    ) -> Option<String> {
        self.expire_pending(now);
        let can_answer = |(sent, _): &mut (Timestamp, String)| {
            dated.is_none_or(|dated| sent.duration_since(dated) < MAX_CLOCK_SKEW)
        };
        let Some((_, command)) = self.pending.pop_front_if(can_answer) else {
            return Some("an answer that no write waits for, or that is dated before it".into());
        };
        let is_last = self.pending.is_empty();
        if is_last
            && self.ambiguous_outcomes.iter().all(|outcome| *outcome == result.outcome)
            && let Some(write) = self.awaited.take()
        {
            write.finish(result);
            return None;
        }
        self.ambiguous_outcomes.extend(self.awaited.is_some().then_some(result.outcome));
        if is_last && self.awaited.is_some() {
            self.stop_waiting();
            return Some(format!("an answer to {command:?}, or to an earlier command"));
        }
        let doubt = if is_last { "" } else { ", or to a later command" };
        Some(format!("a late answer to {command:?}, whose outcome was unknown{doubt}"))
    }
}
