//! Which write an answer is for. An answer does not say, so only their order can tell.

use std::collections::VecDeque;

use a2gw_core::{Outcome, WriteRequest, WriteResult};
use jiff::{SignedDuration, Timestamp};
use tokio::time::Instant;

use super::Target;

/// A command's validity period, and as long again for its answer.
const OWED_FOR: SignedDuration = SignedDuration::from_mins(10);
/// How far a service centre's clock may be behind the host's.
const CLOCK_ERROR: SignedDuration = SignedDuration::from_mins(5);

/// The result that a message stands for, if it is an answer and no display.
pub(super) fn meaning(text: &str) -> Option<WriteResult> {
    let rejected = |detail| WriteResult::new(Outcome::Rejected, detail);
    // A display comes with its blanks.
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
pub(super) struct Answers {
    /// Each with the time that it was sent, the oldest first.
    pub(super) owed: VecDeque<(Timestamp, String)>,
    /// The last of them, while its caller waits.
    awaited: Option<WriteRequest<Target>>,
    /// The answers since it was sent that have counted for earlier ones. Any could be its own.
    doubtful: Vec<Outcome>,
}

impl Answers {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.awaited.as_ref().map(|order| order.deadline)
    }

    /// For a command that is about to be sent.
    pub(super) fn owe(&mut self, command: String, now: Timestamp) {
        self.forget_old(now);
        self.owed.push_back((now, command));
    }

    /// For the last command, if it has certainly not gone out.
    pub(super) fn withdraw(&mut self) {
        self.owed.pop_back();
    }

    /// For the last command, once it has gone out.
    pub(super) fn expect(&mut self, order: WriteRequest<Target>) {
        (self.awaited, self.doubtful) = (Some(order), Vec::new());
    }

    fn forget_old(&mut self, now: Timestamp) {
        self.owed.retain(|(sent, _)| now.duration_since(*sent).abs() < OWED_FOR);
    }

    pub(super) fn give_up(&mut self) {
        let Some(order) = self.awaited.take() else { return };
        let detail = if self.doubtful.is_empty() {
            "sent, but no answer has come. It may still arrive within 5 minutes, and a late answer \
             is an event. Check that the SMR block has Acknowledge set"
        } else {
            "sent, but its answer cannot be told from an earlier command's; both are events. \
             That ends after 10 minutes with no write"
        };
        order.finish(WriteResult::new(Outcome::Unknown, detail));
    }

    /// Returns what the answer's event should say, unless it has ended the awaited write.
    pub(super) fn take(
        &mut self,
        result: WriteResult,
        dated: Option<Timestamp>,
        now: Timestamp,
    ) -> Option<String> {
        self.forget_old(now);
        let can_answer = |(sent, _): &mut (Timestamp, String)| {
            dated.is_none_or(|dated| sent.duration_since(dated) < CLOCK_ERROR)
        };
        let Some((_, command)) = self.owed.pop_front_if(can_answer) else {
            return Some("an answer that no write waits for, or that is dated before it".into());
        };
        let is_last = self.owed.is_empty();
        if is_last
            && self.doubtful.iter().all(|outcome| *outcome == result.outcome)
            && let Some(order) = self.awaited.take()
        {
            order.finish(result);
            return None;
        }
        self.doubtful.extend(self.awaited.is_some().then_some(result.outcome));
        if is_last && self.awaited.is_some() {
            self.give_up();
            return Some(format!("an answer to {command:?}, or to an earlier command"));
        }
        let doubt = if is_last { "" } else { ", or to a later command" };
        Some(format!("a late answer to {command:?}, whose outcome was unknown{doubt}"))
    }
}
