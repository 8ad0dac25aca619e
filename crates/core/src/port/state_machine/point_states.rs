//! Finds by bisection which address made a controller reject a frame, and schedules its retries.

use std::{collections::HashMap, time::Duration};

use a2gw_util::Backoff;

use crate::FaultKind;

const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
const RETRY: Backoff = Backoff::new(Duration::from_secs(2), MAX_RETRY_DELAY);
/// The share of the line's time that retries may take.
const RETRY_SHARE: f64 = 0.02;

/// What has been learned about a point since its station came online.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PointState {
    Unread,
    /// Its last read succeeded.
    Valid,
    /// It was in a rejected frame, and the bisection has neither cleared nor blamed it yet.
    Suspect {
        was_valid: bool,
    },
    /// The controller rejects it even in a frame of its own.
    Refused {
        wrong_type: bool,
        retry_at: Duration,
    },
}

#[derive(Debug)]
pub(super) struct PointStates {
    states: Vec<PointState>,
    /// The retry delay of each point that has been refused.
    backoffs: HashMap<usize, Backoff>,
    /// A stack of the frames of suspects that the bisection still has to read.
    bisection: Vec<Vec<usize>>,
    /// No retry starts before this time, which holds retries to their share of the line.
    no_retry_before: Duration,
}

impl PointStates {
    pub(super) fn new(points: usize) -> Self {
        Self {
            states: vec![PointState::Unread; points],
            backoffs: HashMap::new(),
            bisection: Vec::new(),
            no_retry_before: Duration::ZERO,
        }
    }

    pub(super) fn get(&self, point: usize) -> PointState {
        self.states[point]
    }

    pub(super) fn set_valid(&mut self, point: usize) {
        self.states[point] = PointState::Valid;
    }

    pub(super) fn set_unread(&mut self, point: usize) {
        self.states[point] = PointState::Unread;
    }

    /// The controller has rejected a frame. Returns the point to blame, once that is certain.
    pub(super) fn rejected(
        &mut self,
        frame: &[usize],
        fault: FaultKind,
        now: Duration,
    ) -> Option<usize> {
        if let &[point] = frame {
            match self.states[point] {
                // A NAK has no checksum, so a point that has worked gets a second chance.
                PointState::Valid | PointState::Suspect { was_valid: true } => {
                    self.states[point] = PointState::Suspect { was_valid: false };
                    self.bisection.push(vec![point]);
                    return None;
                }
                PointState::Unread | PointState::Suspect { was_valid: false } => {
                    self.backoffs.remove(&point);
                }
                PointState::Refused { .. } => {}
            }
            self.states[point] = PointState::Refused {
                wrong_type: fault == FaultKind::Mismatch,
                retry_at: now + self.backoffs.entry(point).or_insert(RETRY).next_delay(),
            };
            return Some(point);
        }
        for &point in frame {
            if let state @ (PointState::Unread | PointState::Valid) = self.states[point] {
                self.states[point] = PointState::Suspect { was_valid: state == PointState::Valid };
            }
        }
        let (first, second) = frame.split_at(frame.len() / 2);
        self.bisection.extend([second.to_vec(), first.to_vec()]);
        None
    }

    /// The next frame of suspects that `can_read` allows. A frame stays on the stack until none of
    /// its points is a suspect any more.
    pub(super) fn next_bisection(
        &mut self,
        can_read: impl Fn(usize) -> bool,
    ) -> Option<Vec<usize>> {
        if self.bisection.is_empty() {
            return None;
        }
        // Each suspect stays only in its topmost frame, which keeps the stack bounded.
        let mut seen = vec![false; self.states.len()];
        for frame in self.bisection.iter_mut().rev() {
            frame.retain(|&point| {
                matches!(self.states[point], PointState::Suspect { .. })
                    && !std::mem::replace(&mut seen[point], true)
            });
        }
        self.bisection.retain(|frame| !frame.is_empty());
        self.bisection.iter().rfind(|frame| can_read(frame[0])).cloned()
    }

    /// When the next retry is due, and for which of the refused points that `can_read` allows.
    pub(super) fn next_retry(&self, can_read: impl Fn(usize) -> bool) -> Option<(Duration, usize)> {
        let retries = self.states.iter().enumerate().filter_map(|(point, state)| match state {
            PointState::Refused { retry_at, .. } if can_read(point) => Some((*retry_at, point)),
            _ => None,
        });
        retries.min().map(|(at, point)| (at.max(self.no_retry_before), point))
    }

    pub(super) fn retried(&mut self, took: Duration, now: Duration) {
        self.no_retry_before = now + took.div_f64(RETRY_SHARE).min(MAX_RETRY_DELAY);
    }
}
