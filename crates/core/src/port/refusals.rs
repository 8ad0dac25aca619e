//! Singles out the addresses that a controller objects to, and retries them. No I/O and no clock.

use std::time::Duration;

use crate::{Fault, FaultKind};

const FIRST_RETRY: Duration = Duration::from_secs(2);
const SLOWEST_RETRY: Duration = Duration::from_secs(60);
/// The part of the line that retries may take.
const RETRY_SHARE: f64 = 0.02;

/// What is known of a point since its station came online.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Unread,
    Sound,
    /// It was in a frame that failed, and the search has not reached it.
    Suspect {
        was_sound: bool,
    },
    Refused {
        wrong_type: bool,
        rest: Duration,
        retry_at: Duration,
    },
}

#[derive(Debug)]
pub(super) struct Refusals {
    standings: Vec<Standing>,
    /// Frames of suspects that are still to be tried, the next one last.
    inquiries: Vec<Vec<usize>>,
    /// When refused points have earned their next retry.
    retry_turn: Duration,
}

impl Refusals {
    pub(super) fn new(points: usize) -> Self {
        Self {
            standings: vec![Standing::Unread; points],
            inquiries: Vec::new(),
            retry_turn: Duration::ZERO,
        }
    }

    pub(super) fn standing(&self, point: usize) -> Standing {
        self.standings[point]
    }

    pub(super) fn set(&mut self, point: usize, standing: Standing) {
        self.standings[point] = standing;
    }

    /// The controller has objected to a frame. Returns the point to blame, once that is certain.
    pub(super) fn objected(
        &mut self,
        frame: &[usize],
        fault: &Fault,
        now: Duration,
    ) -> Option<usize> {
        if let &[point] = frame {
            let rest = match self.standings[point] {
                // A NAK has no sum, so a point that used to work gets a second chance.
                Standing::Sound | Standing::Suspect { was_sound: true } => {
                    self.standings[point] = Standing::Suspect { was_sound: false };
                    self.inquiries.push(vec![point]);
                    return None;
                }
                Standing::Refused { rest, .. } => (2 * rest).min(SLOWEST_RETRY),
                Standing::Unread | Standing::Suspect { was_sound: false } => FIRST_RETRY,
            };
            let wrong_type = fault.kind == FaultKind::Mismatch;
            self.standings[point] = Standing::Refused { wrong_type, rest, retry_at: now + rest };
            return Some(point);
        }
        for &point in frame {
            if let standing @ (Standing::Unread | Standing::Sound) = self.standings[point] {
                self.standings[point] =
                    Standing::Suspect { was_sound: standing == Standing::Sound };
            }
        }
        let (first, second) = frame.split_at(frame.len() / 2);
        self.inquiries.extend([second.to_vec(), first.to_vec()]);
        None
    }

    /// The next frame of suspects that can be `asked`. It stays listed until none is left in it.
    pub(super) fn inquiry(&mut self, asked: impl Fn(usize) -> bool) -> Option<Vec<usize>> {
        // A point is only in the frame that was listed last, which keeps the list bounded.
        let mut listed =
            vec![false; if self.inquiries.is_empty() { 0 } else { self.standings.len() }];
        for frame in self.inquiries.iter_mut().rev() {
            frame.retain(|&point| {
                matches!(self.standings[point], Standing::Suspect { .. })
                    && !std::mem::replace(&mut listed[point], true)
            });
        }
        self.inquiries.retain(|frame| !frame.is_empty());
        self.inquiries.iter().rfind(|frame| asked(frame[0])).cloned()
    }

    /// The refused point that can be `asked` again next, and when.
    pub(super) fn next_retry(&self, asked: impl Fn(usize) -> bool) -> Option<(Duration, usize)> {
        let retries =
            self.standings.iter().enumerate().filter_map(|(point, standing)| match standing {
                Standing::Refused { retry_at, .. } if asked(point) => Some((*retry_at, point)),
                _ => None,
            });
        retries.min().map(|(at, point)| (at.max(self.retry_turn), point))
    }

    pub(super) fn charge_retry(&mut self, cost: Duration, now: Duration) {
        self.retry_turn = now + cost.div_f64(RETRY_SHARE).min(SLOWEST_RETRY);
    }
}
