//! Copies the readable rows of a damaged database into an empty one.

use std::{collections::BTreeSet, fs::File};

use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, Result, Row, params_from_iter};

use super::pages::Pages;
use super::{scan, segment};
use crate::database;
use crate::positions::{PLACES_PER_SEGMENT, Positions};

pub(crate) struct CopyReport {
    /// The samples that were not copied.
    pub(crate) lost: Positions,
    /// Whether `lost` is known to list every lost sample.
    pub(crate) is_count_complete: bool,
    /// Whether the positions of all destinations were copied.
    pub(crate) has_positions: bool,
}

pub(super) struct Copier<'a> {
    old: &'a Connection,
    pages: Pages<'a>,
    new: &'a Connection,
    /// The size that the new file may have.
    room: i64,
}

impl<'a> Copier<'a> {
    /// `old` is a connection to `old_file`.
    pub(super) fn new(
        old: &'a Connection,
        old_file: &'a File,
        new: &'a Connection,
        room: i64,
    ) -> Self {
        Self { old, pages: Pages::new(old_file), new, room }
    }

    pub(super) fn copy_all(&self) -> Result<CopyReport> {
        let has_positions = self.copy_table("destinations")?;
        if !self.copy_table("series")? {
            self.copy_names_from_index()?;
        }
        for table in ["definitions", "rewinds", "limits"] {
            self.copy_table(table)?;
        }
        let has_segments = self.copy_table("segments")?;
        let mut lost = Positions::default();
        let is_count_complete = has_segments || self.count_undated(&mut lost)?;
        let is_count_complete = self.copy_samples(has_segments, &mut lost)? && is_count_complete;
        // Rollups are copied only if there is plenty of room, as queries can read the samples
        // instead.
        if database::size(self.new)? < self.room / 2 {
            self.copy_table("rollups")?;
        }
        self.new
            .execute_batch("DELETE FROM rollups WHERE run NOT IN (SELECT run FROM segments)")?;
        Ok(CopyReport { lost, is_count_complete, has_positions })
    }

    /// Copies the valid rows on both sides of any damage, and returns whether it has copied all
    /// rows.
    fn copy_table(&self, table: &str) -> Result<bool> {
        let mut columns = self.new.prepare("SELECT name, type FROM pragma_table_info(?)")?;
        let columns = columns.query_map([table], |row| <(String, String)>::try_from(row))?;
        let mut columns: Vec<_> = columns.collect::<Result<_>>()?;
        // Format 1 has fewer tables and columns.
        columns
            .retain(|(name, _)| self.old.prepare(&format!("SELECT {name} FROM {table}")).is_ok());
        if columns.is_empty() {
            return Ok(false);
        }
        let names = columns.iter().map(|(name, _)| &**name).collect::<Vec<_>>().join(", ");
        let marks = vec!["?"; columns.len()].join(", ");
        let mut insert = self
            .new
            .prepare(&format!("INSERT OR IGNORE INTO {table} ({names}) VALUES ({marks})"))?;
        let mut are_all_valid = true;
        let mut copy = |row: &Row<'_>| {
            let values = columns
                .iter()
                .enumerate()
                .map(|(index, (_, column_type))| typed_value(row, index, column_type));
            match values.collect::<Option<Vec<_>>>() {
                Some(values) => are_all_valid &= insert.execute(params_from_iter(values))? == 1,
                None => are_all_valid = false,
            }
            Ok(())
        };
        let select = format!("SELECT {names} FROM {table} NOT INDEXED");
        if scan::visit_rows(self.old, &select, [], &mut copy)? {
            return Ok(are_all_valid);
        }
        scan::visit_rows(self.old, &format!("{select} ORDER BY 1 DESC"), [], copy).map(|_| false)
    }

    /// Recovers the series' names from their index. Without its name, a whole series would be lost.
    fn copy_names_from_index(&self) -> Result<()> {
        let mut insert =
            self.new.prepare("INSERT OR IGNORE INTO series (id, device, tag) VALUES (?, ?, ?)")?;
        let copy = |row: &Row<'_>| match <(i64, String, String)>::try_from(row) {
            Ok(series) => insert.execute(series).map(drop),
            Err(_) => Ok(()),
        };
        scan::visit_rows(
            self.old,
            "SELECT id, device, tag FROM series ORDER BY device, tag",
            [],
            copy,
        )
        .map(drop)
    }

    /// Adds to `lost` the samples whose segment's row is gone, as they cannot be dated. Returns
    /// whether it has found them all.
    fn count_undated(&self, lost: &mut Positions) -> Result<bool> {
        let mut dated = self.new.prepare("SELECT id FROM segments")?;
        let dated: BTreeSet<i64> = dated.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
        let counts = "SELECT segment, count(*) FROM samples WHERE segment > 0 GROUP BY segment";
        scan::visit_rows(self.old, counts, [], |row| {
            match <(i64, i64)>::try_from(row) {
                Ok((segment, count)) if !dated.contains(&segment) => lost.add(segment, 0..count),
                _ => {}
            }
            Ok(())
        })
    }

    /// Copies the samples, latest first, while there is room. Returns whether `lost` has every
    /// sample that was not copied.
    fn copy_samples(&self, has_segments: bool, lost: &mut Positions) -> Result<bool> {
        let mut series = self.new.prepare("SELECT id FROM series")?;
        let series: BTreeSet<i64> =
            series.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
        let mut segments = self.new.prepare("SELECT id, places FROM segments ORDER BY id DESC")?;
        let segments: Vec<(i64, Option<i64>)> =
            segments.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
        let (mut is_count_complete, mut is_kept) = (true, true);
        for (id, places) in segments {
            let mut recovered = segment::recover(self.old, &self.pages, id, places, &series)?;
            is_count_complete &= recovered.is_count_complete;
            let is_whole = recovered.is_count_complete && recovered.missing.is_empty();
            is_kept =
                (is_whole || !recovered.valid.is_empty()) && database::size(self.new)? < self.room;
            if is_kept {
                recovered.samples.iter().try_for_each(|sample| sample.insert(self.new, id))?;
                let recount = "UPDATE segments SET places = min(places, ?) WHERE id = ?";
                self.new.execute(recount, [PLACES_PER_SEGMENT, id])?;
            } else {
                recovered.missing.extend(recovered.valid);
                self.new.execute("DELETE FROM segments WHERE id = ?", [id])?;
            }
            recovered.missing.into_iter().for_each(|place| lost.add(id, place..place + 1));
        }
        // Segment 0 has the values with which the oldest segment begins.
        if is_kept && has_segments {
            let first_values = segment::recover(self.old, &self.pages, 0, None, &series)?.samples;
            first_values.iter().try_for_each(|sample| sample.insert(self.new, 0))?;
        }
        self.split_runs_at_holes()?;
        Ok(is_count_complete)
    }

    /// Begins a new run after each lost segment, so that no value appears to have lasted through
    /// it.
    fn split_runs_at_holes(&self) -> Result<()> {
        let mut after_holes = self.new.prepare(
            "SELECT id, run FROM segments this
             WHERE id > run AND id > (SELECT min(id) FROM segments)
                 AND NOT EXISTS (SELECT 1 FROM segments WHERE id = this.id - 1) ORDER BY id DESC",
        )?;
        let after_holes: Vec<(i64, i64)> =
            after_holes.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
        let split = "UPDATE segments SET run = ?1 WHERE id >= ?1 AND run = ?2";
        after_holes.into_iter().try_for_each(|hole| self.new.execute(split, hole).map(drop))
    }
}

/// A value of a row, if it suits its column's type.
fn typed_value(row: &Row<'_>, index: usize, column_type: &str) -> Option<Value> {
    match (row.get_ref(index).ok()?, column_type) {
        (ValueRef::Null, _) => Some(Value::Null),
        (ValueRef::Integer(number), "INTEGER") => Some(number.into()),
        (ValueRef::Real(number), "REAL") => Some(number.into()),
        (ValueRef::Text(text), "TEXT") => {
            // A series with a bad byte in its name is still found by its address.
            Some(String::from_utf8_lossy(text).replace(char::REPLACEMENT_CHARACTER, "_").into())
        }
        _ => None,
    }
}
