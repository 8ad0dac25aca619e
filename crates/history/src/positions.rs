//! The positions of samples, and sets of them by which losses are counted.

use std::ops::Range;

/// The number of places in a segment. The last is kept for the gap that may follow the segment.
pub(crate) const PLACES_PER_SEGMENT: i64 = 4096;

pub(crate) fn position(segment: i64, place: i64) -> u64 {
    segment.wrapping_mul(PLACES_PER_SEGMENT).wrapping_add(place).cast_unsigned()
}

/// A set of positions.
#[derive(Debug, Default)]
pub(crate) struct Positions(Vec<Range<u64>>);

impl Positions {
    pub(crate) fn add(&mut self, segment: i64, places: Range<i64>) {
        let new = position(segment, places.start)..position(segment, places.end);
        match self.0.last_mut() {
            Some(last) if last.end == new.start => last.end = new.end,
            _ => self.0.push(new),
        }
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    /// Removes the positions before `first`.
    pub(crate) fn keep_from(&mut self, first: u64) {
        self.0.iter_mut().for_each(|range| range.start = range.start.max(first));
    }

    pub(crate) fn count(&self) -> u64 {
        self.count_from(0)
    }

    pub(crate) fn count_from(&self, first: u64) -> u64 {
        self.0.iter().map(|range| range.end.saturating_sub(range.start.max(first))).sum()
    }
}
