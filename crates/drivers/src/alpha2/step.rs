//! Keeps one station's replies in step with its requests, though a reply names no request.
//!
//! Two rules do it. After anything but a sound answer, a line check comes next. And a read never
//! has the count of an earlier one whose reply could still arrive, so the count, which the reply
//! repeats under its sum, serves as a transaction number.

use std::collections::VecDeque;
use std::time::Duration;

use a2gw_core::Access;
use alpha2::{Address, Area, Request, Station, ValueType};
use tokio::time::Instant;

/// Unanswered reads whose counts are avoided.
const REMEMBERED: usize = 12;
/// A controller answers in order, so one sound read shows that no older reply is left. A count is
/// avoided this long all the same, in case something on the way has held a reply back.
const REMEMBERED_FOR: Duration = Duration::from_secs(15);
/// A doubled reply comes within one more exchange's time, and this margin.
const DOUBLE_MARGIN: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Step {
    /// The last exchange, if it went well.
    last: Option<Access>,
    /// Since the last sound read, a request has gone without its answer, which may yet come.
    owed: bool,
    /// The counts of reads that went without their answer, and when they began.
    abandoned: VecDeque<(usize, Instant)>,
    /// The count of the last read, and until when its reply may come a second time.
    answered: Option<(usize, Instant)>,
}

impl Step {
    pub(super) fn needs_check(&self, access: Access) -> bool {
        // A write's answer has no count, so a late or a doubled one would pass for it.
        self.last.is_none_or(|last| access == Access::Write && (last == Access::Write || self.owed))
    }

    pub(super) fn lose(&mut self) {
        self.last = None;
    }

    /// Assumes the worst of an exchange, in case it is cut short. Returns whether answers are owed.
    pub(super) fn begin(&mut self) -> bool {
        self.lose();
        std::mem::replace(&mut self.owed, true)
    }

    pub(super) fn answered(&mut self, owed_before: bool, sound: bool, access: Access) {
        self.owed = owed_before;
        self.last = sound.then_some(access);
        self.answered = self.answered.filter(|_| owed_before);
    }

    pub(super) fn read_ended(&mut self, count: usize, sound: bool, began: Instant) {
        let now = Instant::now();
        if sound {
            self.owed = false;
            self.abandoned.retain(|&(_, at)| now - at < REMEMBERED_FOR);
            self.answered = Some((count, now + (now - began) + DOUBLE_MARGIN));
        } else if self.owed {
            if self.abandoned.len() == REMEMBERED {
                self.abandoned.pop_front();
            }
            self.abandoned.push_back((count, began));
        }
    }

    /// Gives a read a count of its own, by adding system bits or else by leaving out its last
    /// addresses. Returns how many of the original ones it keeps.
    pub(super) fn give_identity(
        &self,
        items: &mut Vec<(Address, ValueType)>,
        now: Instant,
    ) -> usize {
        let doubled = self.answered.filter(|&(_, until)| now < until);
        let taken = |count| self.abandoned.iter().chain(&doubled).any(|used| used.0 == count);
        let wanted = items.len();
        let mut fillers = Area::SystemBit.addresses().map(|address| (address, ValueType::Bit));
        while taken(items.len()) {
            let filler = fillers.find(|filler| !items.contains(filler));
            items.extend(filler);
            if filler.is_none() || Request::read(Station::default(), items).is_err() {
                let kept = (1..wanted).rfind(|&count| !taken(count)).unwrap_or(wanted);
                items.truncate(kept);
                return kept;
            }
        }
        wanted
    }
}
