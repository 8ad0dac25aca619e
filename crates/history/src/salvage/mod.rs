//! Copies what can still be read of a damaged file into a new one.

mod header;
mod pages;
mod sample_row;
mod scan;
mod segment;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use a2gw_util::files;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, OpenFlags, Result, Row, params_from_iter};

use self::pages::Pages;
use self::scan::read;
use crate::database::{self, Trouble};
use crate::disk::Disk;
use crate::positions::{PLACES, Positions};

/// A card that ruins every file is not to be filled with them.
const MOST_COPIES: u32 = 9;
const ENDINGS: [&str; 3] = ["db-wal", "db-shm", "db"];

pub(crate) struct Salvaged {
    pub(crate) lost: Positions,
    /// More may be lost than could be counted.
    pub(crate) is_count_short: bool,
    pub(crate) has_positions: bool,
    /// The damaged file's new name, unless there are too many of them.
    pub(crate) copy: Option<PathBuf>,
}

/// Puts a sound file in the damaged one's place. No connection to that may be open.
pub(crate) fn salvage(path: &Path) -> Result<Salvaged, Trouble> {
    let draft = path.with_extension("new.db");
    let remove_draft =
        || ENDINGS.iter().try_for_each(|ending| database::remove(&draft.with_extension(ending)));
    remove_draft()?;
    let mut salvaged = copy_file(path, &draft).inspect_err(|_| drop(remove_draft()))?;
    salvaged.copy = set_aside(path)?;
    fs::rename(&draft, path)?;
    // A bare file name has no folder that could be opened.
    files::sync_folder_of(&std::path::absolute(path)?)?;
    Ok(salvaged)
}

fn set_aside(path: &Path) -> io::Result<Option<PathBuf>> {
    let name = |number| match number {
        1 => path.with_extension("damaged.db"),
        _ => path.with_extension(format!("damaged-{number}.db")),
    };
    let is_free = |name: &PathBuf| !ENDINGS.iter().any(|end| name.with_extension(end).exists());
    let aside = (1..=MOST_COPIES).map(name).find(is_free);
    for ending in ENDINGS.into_iter().filter(|ending| path.with_extension(ending).exists()) {
        match &aside {
            Some(aside) => fs::rename(path.with_extension(ending), aside.with_extension(ending))?,
            None => fs::remove_file(path.with_extension(ending))?,
        }
    }
    Ok(aside)
}

fn copy_file(path: &Path, draft: &Path) -> Result<Salvaged, Trouble> {
    // It outlives the connection, as closing it drops that one's locks.
    let file = fs::File::open(path)?;
    let mut old = open_damaged(path)?;
    if old.prepare("SELECT id FROM segments").is_err() {
        drop(old);
        // A file that cannot be mended is copied as it is.
        let _ = header::mend(path);
        old = open_damaged(path)?;
    }
    if let Err(Trouble::Passing(why)) = database::version(&old).map_err(Trouble::from) {
        return Err(Trouble::Passing(why));
    }
    let new = database::open_to_write(draft)?;
    // The draft counts for nothing until it is renamed.
    new.execute_batch("PRAGMA journal_mode = OFF; BEGIN")?;
    let disk = Disk::holding(path);
    let room = disk.free - disk.reserve().min(disk.free) / 2;
    let copier = Copier { old: &old, pages: Pages::new(&file), new: &new, room };

    let has_positions = copier.table("destinations")?;
    if !copier.table("series")? {
        copier.names_from_index()?;
    }
    for table in ["definitions", "rewinds", "limits"] {
        copier.table(table)?;
    }
    let has_segments = copier.table("segments")?;
    let mut lost = Positions::default();
    let is_counted = has_segments || copier.count_undated(&mut lost)?;
    let is_counted = copier.all_samples(has_segments, &mut lost)? && is_counted;
    // Queries read the samples where a rollup is missing.
    if database::size(&new)? < copier.room / 2 {
        copier.table("rollups")?;
    }
    new.execute_batch("DELETE FROM rollups WHERE run NOT IN (SELECT run FROM segments); COMMIT")?;
    drop(new);
    fs::File::open(draft)?.sync_all()?;
    Ok(Salvaged { lost, is_count_short: !is_counted, has_positions, copy: None })
}

fn open_damaged(path: &Path) -> Result<Connection> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // With this, SQLite reads a file that has been cut short, or whose schema is partly damaged.
    let _ = db.execute_batch("PRAGMA writable_schema = ON");
    Ok(db)
}

struct Copier<'a> {
    old: &'a Connection,
    pages: Pages<'a>,
    new: &'a Connection,
    /// The size that the new file may have.
    room: i64,
}

impl Copier<'_> {
    /// Copies the sound rows on both sides of any damage, and says whether those were all.
    fn table(&self, table: &str) -> Result<bool> {
        let mut columns = self.new.prepare("SELECT name, type FROM pragma_table_info(?)")?;
        let columns = columns.query_map([table], |row| <(String, String)>::try_from(row))?;
        let mut columns: Vec<_> = columns.collect::<Result<_>>()?;
        // Format 1 has fewer tables and columns.
        columns
            .retain(|(name, _)| self.old.prepare(&format!("SELECT {name} FROM {table}")).is_ok());
        if columns.is_empty() {
            return Ok(false);
        }
        let names = columns.iter().map(|column| &*column.0).collect::<Vec<_>>().join(", ");
        let marks = vec!["?"; columns.len()].join(", ");
        let mut insert = self
            .new
            .prepare(&format!("INSERT OR IGNORE INTO {table} ({names}) VALUES ({marks})"))?;
        let mut are_all_sound = true;
        let mut copy = |row: &Row<'_>| {
            let values =
                columns.iter().enumerate().map(|(index, column)| typed(row, index, &column.1));
            match values.collect::<Option<Vec<_>>>() {
                Some(values) => are_all_sound &= insert.execute(params_from_iter(values))? == 1,
                None => are_all_sound = false,
            }
            Ok(())
        };
        let select = format!("SELECT {names} FROM {table} NOT INDEXED");
        if read(self.old, &select, [], &mut copy)? {
            return Ok(are_all_sound);
        }
        read(self.old, &format!("{select} ORDER BY 1 DESC"), [], copy).map(|_| false)
    }

    /// Without its name, all of a series would be lost. The index has a second copy.
    fn names_from_index(&self) -> Result<()> {
        let mut insert =
            self.new.prepare("INSERT OR IGNORE INTO series (id, device, tag) VALUES (?, ?, ?)")?;
        let copy = |row: &Row<'_>| match <(i64, String, String)>::try_from(row) {
            Ok(series) => insert.execute(series).map(drop),
            Err(_) => Ok(()),
        };
        read(self.old, "SELECT id, device, tag FROM series ORDER BY device, tag", [], copy)
            .map(drop)
    }

    /// Samples have no time without their segment's row. Says whether it has found them all.
    fn count_undated(&self, lost: &mut Positions) -> Result<bool> {
        let mut dated = self.new.prepare("SELECT id FROM segments")?;
        let dated: BTreeSet<i64> = dated.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
        let counts = "SELECT segment, count(*) FROM samples WHERE segment > 0 GROUP BY segment";
        read(self.old, counts, [], |row| {
            match <(i64, i64)>::try_from(row) {
                Ok((segment, count)) if !dated.contains(&segment) => lost.add(segment, 0..count),
                _ => {}
            }
            Ok(())
        })
    }

    /// The latest first, while there is room. Says whether `lost` has all that was not copied.
    fn all_samples(&self, has_segments: bool, lost: &mut Positions) -> Result<bool> {
        let mut series = self.new.prepare("SELECT id FROM series")?;
        let series: BTreeSet<i64> =
            series.query_map([], |row| row.get(0))?.collect::<Result<_>>()?;
        let mut segments = self.new.prepare("SELECT id, places FROM segments ORDER BY id DESC")?;
        let segments: Vec<(i64, Option<i64>)> =
            segments.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
        let (mut is_counted, mut is_kept) = (true, true);
        for (id, places) in segments {
            let mut remains = segment::remains(self.old, &self.pages, id, places, &series)?;
            is_counted &= remains.is_counted;
            let is_whole = remains.is_counted && remains.missing.is_empty();
            is_kept =
                (is_whole || !remains.sound.is_empty()) && database::size(self.new)? < self.room;
            if is_kept {
                remains.samples.iter().try_for_each(|sample| sample.insert(self.new, id))?;
                let recount = "UPDATE segments SET places = min(places, ?) WHERE id = ?";
                self.new.execute(recount, [PLACES, id])?;
            } else {
                remains.missing.extend(remains.sound);
                self.new.execute("DELETE FROM segments WHERE id = ?", [id])?;
            }
            remains.missing.into_iter().for_each(|place| lost.add(id, place..place + 1));
        }
        // Segment 0 has the values with which the oldest one begins.
        if is_kept && has_segments {
            let first_values = segment::remains(self.old, &self.pages, 0, None, &series)?.samples;
            first_values.iter().try_for_each(|sample| sample.insert(self.new, 0))?;
        }
        self.split_runs_at_holes()?;
        Ok(is_counted)
    }

    /// No value may be taken to have held through a segment that is gone.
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
fn typed(row: &Row<'_>, index: usize, column_type: &str) -> Option<Value> {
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
