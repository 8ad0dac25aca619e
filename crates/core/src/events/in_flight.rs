use std::collections::BTreeMap;

use crate::WriteEvent;

/// The writes that are being sent and have no outcome yet. Each has a number, which counts up.
#[derive(Default)]
pub(super) struct InFlightWrites {
    by_number: BTreeMap<u64, WriteEvent>,
    last_number: u64,
}

impl InFlightWrites {
    /// Returns the write's number.
    pub(super) fn add(&mut self, write: WriteEvent) -> u64 {
        self.last_number += 1;
        self.by_number.insert(self.last_number, write);
        self.last_number
    }

    pub(super) fn get(&self, number: u64) -> Option<&WriteEvent> {
        self.by_number.get(&number)
    }

    pub(super) fn remove(&mut self, number: u64) -> Option<WriteEvent> {
        self.by_number.remove(&number)
    }

    /// The number of the write that was added last, even if it has ended.
    pub(super) fn last_number(&self) -> u64 {
        self.last_number
    }

    pub(super) fn numbers(&self) -> Vec<u64> {
        self.by_number.keys().copied().collect()
    }

    pub(super) fn to_vec(&self) -> Vec<WriteEvent> {
        self.by_number.values().cloned().collect()
    }
}
