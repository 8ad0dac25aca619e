//! When the actions that are in a pause go on.

use std::time::Duration;

use crate::write::WriteSize;

/// Other writes wait for an action's step only during the action's first second. Otherwise a long
/// action with short pauses would hold back a stop.
const PRECEDENCE_OVER_WRITES: Duration = Duration::from_secs(1);

/// An action that waits for its next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PausedAction {
    pub(crate) station: usize,
    pub(crate) tag: usize,
    pub(crate) began: Duration,
    pub(crate) due: Duration,
    /// The size of the next step.
    pub(crate) size: WriteSize,
}

#[derive(Debug, Default)]
pub(super) struct PausedActions(Vec<PausedAction>);

impl PausedActions {
    pub(super) fn add(&mut self, action: PausedAction) {
        self.0.push(action);
    }

    pub(super) fn remove(&mut self, action: PausedAction) {
        self.0.retain(|other| *other != action);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = PausedAction> {
        self.0.iter().copied()
    }

    /// The action that is due first.
    pub(super) fn next(&self) -> Option<PausedAction> {
        self.iter().min_by_key(|action| action.due)
    }

    /// When the first step is due that no other write may delay.
    pub(super) fn next_before_writes(&self) -> Option<Duration> {
        let is_young = |action: &&PausedAction| action.due <= action.began + PRECEDENCE_OVER_WRITES;
        self.0.iter().filter(is_young).map(|action| action.due).min()
    }
}
