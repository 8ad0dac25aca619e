//! A row of the table `samples`, as it is found in a damaged file.

use std::collections::BTreeSet;

use rusqlite::{Connection, Result, Row};

use crate::positions::PLACES;

/// The value of a gap that only borrows its place, and stands for no sample that has been counted.
pub(super) const BORROWED: &str = "null";

/// A row of `samples`.
#[derive(Clone, PartialEq)]
pub(super) struct Sample {
    pub(super) series: i64,
    pub(super) elapsed: i64,
    pub(super) place: i64,
    pub(super) quality: u8,
    pub(super) raw: Option<i64>,
    pub(super) value: String,
}

impl Sample {
    /// SQLite trusts the order of the keys, so it may give a row of another segment.
    pub(super) fn read(row: &Row<'_>, segment: i64) -> Option<Self> {
        let (own, series, elapsed, place, quality, raw, value) = row.try_into().ok()?;
        (Some(segment) == own && (0..PLACES).contains(&place)).then_some(Self {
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

    pub(super) fn own_place(&self) -> Option<i64> {
        (self.quality != 0 || self.value != BORROWED).then_some(self.place)
    }

    /// Series 0 holds the places of samples that are gone.
    pub(super) fn is_of(&self, series: &BTreeSet<i64>) -> bool {
        self.series == 0 || series.contains(&self.series)
    }

    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.series < other.series
            || (self.series == other.series
                && self.elapsed <= other.elapsed
                && self.place <= other.place)
    }

    /// A later sample takes the place of a gap with its key.
    pub(super) fn insert(&self, db: &Connection, segment: i64) -> Result<()> {
        let Self { series, elapsed, place, quality, raw, value } = self;
        let mut insert = db.prepare_cached("REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)")?;
        insert.execute((segment, series, elapsed, place, quality, raw, value)).map(drop)
    }
}
