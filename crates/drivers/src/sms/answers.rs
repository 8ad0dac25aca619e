//! Which write an answer is for. An answer does not say, so only their order can tell.

use std::{collections::VecDeque, time::Duration};

use a2gw_core::{Order, Outcome, WriteResult};
use tokio::time::Instant;

use super::Target;

/// A command's validity period, and as long again for its answer.
const OWED_FOR: Duration = Duration::from_secs(600);

/// The result that a message stands for, if it is an answer and no display.
pub(super) fn meaning(text: &str) -> Option<WriteResult> {
    let rejected = |detail| WriteResult::new(Outcome::Rejected, detail);
    // A display comes with its blanks.
    match text.trim().to_ascii_lowercase().as_str() {
        _ if text.len() > 12 => None,
        "ok" => Some(WriteResult::plain(Outcome::Accepted)),
        "error" => Some(rejected(
            "the controller answers \"Error\"; check the tag's command against the SMR block",
        )),
        "no access" => Some(rejected(
            "the controller answers \"No access\"; check `password`, and that the SMR block has this modem's number",
        )),
        _ => None,
    }
}

/// One device's writes that have had no answer.
#[derive(Default)]
pub(super) struct Answers {
    /// The one whose caller still waits, with its command.
    awaited: Option<(Order<Target>, String)>,
    /// The commands that have ended `unknown`, each with the end of the wait for its answer.
    owed: VecDeque<(String, Instant)>,
    /// An answer has come while the awaited write and an earlier one could both have had it. The
    /// one that is still owed is then not waited for any longer than that earlier one.
    doubt_ends: Option<Instant>,
}

impl Answers {
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.awaited.as_ref().map(|(order, _)| order.deadline)
    }

    pub(super) fn expect(&mut self, order: Order<Target>, command: String) {
        (self.awaited, self.doubt_ends) = (Some((order, command)), None);
    }

    /// For a command that may have been sent.
    pub(super) fn owe(&mut self, command: String) {
        self.owed.retain(|(_, until)| *until > Instant::now());
        self.owed.push_back((command, self.doubt_ends.take().unwrap_or(Instant::now() + OWED_FOR)));
    }

    pub(super) fn give_up(&mut self) {
        let Some((order, command)) = self.awaited.take() else { return };
        self.owe(command);
        let detail = "sent, but no answer of its own has come. It may still arrive within 5 minutes, and a late \
                      answer is an event. Check that the SMR block has Acknowledge set";
        order.finish(WriteResult::new(Outcome::Unknown, detail));
    }

    /// Returns what the answer's event should say, unless it has ended the awaited write.
    pub(super) fn take(&mut self, result: WriteResult) -> Option<String> {
        self.owed.retain(|(_, until)| *until > Instant::now());
        if let Some((command, until)) = self.owed.pop_front() {
            self.doubt_ends = self.awaited.is_some().then_some(until);
            let doubt = if self.awaited.is_some() || !self.owed.is_empty() {
                ", or to a later command"
            } else {
                ""
            };
            return Some(format!("a late answer to {command:?}, whose outcome was unknown{doubt}"));
        }
        let Some((order, _)) = self.awaited.take() else {
            return Some("an answer that no write waits for".into());
        };
        self.doubt_ends = None;
        order.finish(result);
        None
    }
}
