//! Matches one station's replies to its requests, although the protocol has no transaction number.
//!
//! Two rules achieve that. After anything but a valid reply, a line check comes next. And a read
//! never has the same address count as an earlier read whose reply could still arrive. The reply
//! repeats the count, covered by its checksum, so the count serves as a transaction number.

use std::collections::VecDeque;
use std::time::Duration;

use a2gw_core::Access;
use alpha2::{Address, Area, Request, Station, ValueType};
use tokio::time::Instant;

/// The number of unanswered reads whose counts are avoided.
const MAX_ABANDONED: usize = 12;
/// A controller answers in order, so one successful read shows that no older reply is left. A count
/// is still avoided for this long, in case a device server or an adapter has delayed a reply.
const AVOID_COUNT_FOR: Duration = Duration::from_secs(15);
/// A duplicated reply arrives within one more exchange's time, plus this margin.
const DUPLICATE_MARGIN: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct StationSync {
    /// Whether the last exchange was a read or a write. `None` if it failed.
    last_success: Option<Access>,
    /// Whether a request since the last successful read got no reply, which may still arrive.
    has_pending_reply: bool,
    /// The count and the start time of each read that got no reply.
    abandoned: VecDeque<(usize, Instant)>,
    /// The count of the last read, and the time until which a duplicate of its reply may arrive.
    last_read: Option<(usize, Instant)>,
}

impl StationSync {
    pub(super) fn needs_check(&self, access: Access) -> bool {
        // A write's reply has no count, so a late or duplicated reply could be mistaken for it.
        self.last_success.is_none_or(|last_success| {
            access == Access::Write && (last_success == Access::Write || self.has_pending_reply)
        })
    }

    pub(super) fn require_check(&mut self) {
        self.last_success = None;
    }

    /// Marks the exchange as failed in advance, in case it is cut short. Returns whether a reply
    /// was already pending.
    pub(super) fn begin_exchange(&mut self) -> bool {
        self.require_check();
        std::mem::replace(&mut self.has_pending_reply, true)
    }

    /// Call this once the station has replied, even with a failure. `had_pending_reply` is what
    /// [`begin_exchange`](Self::begin_exchange) returned.
    pub(super) fn end_exchange(
        &mut self,
        had_pending_reply: bool,
        succeeded: bool,
        access: Access,
    ) {
        self.has_pending_reply = had_pending_reply;
        self.last_success = succeeded.then_some(access);
        self.last_read = self.last_read.filter(|_| had_pending_reply);
    }

    /// Records a read of `count` addresses, whether or not it got a reply.
    pub(super) fn end_read(&mut self, count: usize, succeeded: bool, began: Instant) {
        let now = Instant::now();
        if succeeded {
            self.has_pending_reply = false;
            self.abandoned.retain(|&(_, at)| now - at < AVOID_COUNT_FOR);
            self.last_read = Some((count, now + (now - began) + DUPLICATE_MARGIN));
        } else if self.has_pending_reply {
            if self.abandoned.len() == MAX_ABANDONED {
                self.abandoned.pop_front();
            }
            self.abandoned.push_back((count, began));
        }
    }

    /// Makes a read's count differ from those whose replies could still arrive, by adding system
    /// bits or else by leaving out its last addresses. Returns how many of the original addresses
    /// remain.
    pub(super) fn make_count_unique(
        &self,
        items: &mut Vec<(Address, ValueType)>,
        now: Instant,
    ) -> usize {
        let duplicate = self.last_read.filter(|&(_, until)| now < until);
        let is_taken =
            |count| self.abandoned.iter().chain(&duplicate).any(|&(used, _)| used == count);
        let wanted = items.len();
        let mut fillers = Area::SystemBit.addresses().map(|address| (address, ValueType::Bit));
        while is_taken(items.len()) {
            let filler = fillers.find(|filler| !items.contains(filler));
            items.extend(filler);
            if filler.is_none() || Request::read(Station::default(), items).is_err() {
                let kept = (1..wanted).rfind(|&count| !is_taken(count)).unwrap_or(wanted);
                items.truncate(kept);
                return kept;
            }
        }
        wanted
    }
}
