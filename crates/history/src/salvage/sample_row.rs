//! A row of the table `samples`, as it is found in a damaged file.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result, Row};

use crate::positions::PLACES_PER_SEGMENT;

/// The `value` of a gap that marks where samples may be missing. Such a marker has no place of its
/// own, but shares one with another row. Any other gap holds the place of a sample that has been
/// counted as lost.
pub(super) const GAP_MARKER: &str = "null";

/// A row of `samples`.
#[derive(Clone, PartialEq)]
pub(super) struct SampleRow {
    pub(super) series: i64,
    pub(super) elapsed: i64,
    pub(super) place: i64,
    pub(super) quality: u8,
    pub(super) raw: Option<i64>,
    pub(super) value: String,
}

impl SampleRow {
    /// `None` if the row is damaged. SQLite trusts the order of the keys, so it may even give a row
    /// of another segment.
    pub(super) fn read(row: &Row<'_>, segment: i64) -> Option<Self> {
        let (own, series, elapsed, place, quality, raw, value) = row.try_into().ok()?;
        (Some(segment) == own && (0..PLACES_PER_SEGMENT).contains(&place)).then_some(Self {
            series,
            elapsed,
            place,
            quality,
            raw,
            value,
        })
    }

    pub(super) fn gap(series: i64, elapsed: i64, place: i64, value: &str) -> Self {
        Self { series, elapsed, place, quality: 0, raw: None, value: value.into() }
    }

    /// The row's place, unless the row is only a gap marker.
    pub(super) fn own_place(&self) -> Option<i64> {
        (self.quality != 0 || self.value != GAP_MARKER).then_some(self.place)
    }

    /// Whether the row belongs to one of these series, or to series 0, which holds the places of
    /// lost samples.
    pub(super) fn belongs_to(&self, series: &BTreeSet<i64>) -> bool {
        self.series == 0 || series.contains(&self.series)
    }

    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.series < other.series
            || (self.series == other.series
                && self.elapsed <= other.elapsed
                && self.place <= other.place)
    }

    /// Replaces any row with the same key, so a sample replaces a gap that was inserted before it.
    pub(super) fn insert(&self, db: &Connection, segment: i64) -> Result<()> {
        let Self { series, elapsed, place, quality, raw, value } = self;
        let mut insert = db.prepare_cached("REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute((segment, series, elapsed, place, quality, raw, value)).map(drop)
    }
}
