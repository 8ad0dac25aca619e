//! Looks for damage that SQLite does not notice: one wrong key hides the rows around it from queries.

use std::time::{Duration, Instant};

use rusqlite::{Connection, Error, OptionalExtension, Result, ffi};

const PASS_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// This many segments are under a megabyte. At one step a second, a file of 500 MB takes a quarter
/// of an hour.
const SEGMENTS_PER_STEP: usize = 8;

/// Reads the whole file, a little at a time: after it is opened, and then once a day.
pub(crate) struct Scrub {
    /// The last segment that this pass has checked.
    checked: i64,
    due: Instant,
}

impl Scrub {
    pub(crate) fn new() -> Self {
        Self { checked: 0, due: Instant::now() }
    }

    pub(crate) fn step(&mut self, db: &Connection) -> Result<()> {
        if Instant::now() < self.due {
            return Ok(());
        }
        // A wrong byte in the index of names would hide a whole series.
        let check_names =
            || db.query_row("PRAGMA integrity_check(series)", [], |row| row.get::<_, String>(0));
        if self.checked == 0 && check_names()? != "ok" {
            return Err(damage("the names of the tags do not match their index"));
        }
        let mut next = db.prepare_cached("SELECT id FROM segments WHERE id > ? ORDER BY id")?;
        for _ in 0..SEGMENTS_PER_STEP {
            let Some(segment) = next.query_row([self.checked], |row| row.get(0)).optional()? else {
                *self = Self { checked: 0, due: Instant::now() + PASS_INTERVAL };
                break;
            };
            check(db, segment)?;
            self.checked = self.checked.saturating_add(1).max(segment);
        }
        Ok(())
    }
}

/// Fails unless the segment's samples are in order, and there is one for each of its places.
pub(crate) fn check(db: &Connection, segment: i64) -> Result<()> {
    let mut keys =
        db.prepare_cached("SELECT segment, series, elapsed, place FROM samples WHERE segment = ?")?;
    let keys: Vec<(i64, i64, i64, i64)> =
        keys.query_map([segment], |row| row.try_into())?.collect::<Result<_>>()?;
    let mut places: Vec<_> = keys.iter().map(|&(.., place)| place).collect();
    places.sort_unstable();
    places.dedup();
    let count = places.len() as i64;
    let mut expected = db.prepare_cached("SELECT ifnull(places, 0) FROM segments WHERE id = ?")?;
    let expected: i64 = expected.query_row([segment], |row| row.get(0))?;
    let are_in_order =
        keys.is_sorted() && keys.iter().all(|&(own_segment, ..)| own_segment == segment);
    if are_in_order && count >= expected && places.into_iter().eq(0..count) {
        return Ok(());
    }
    Err(damage("samples are missing or out of order"))
}

fn damage(why: &str) -> Error {
    Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), Some(why.into()))
}
