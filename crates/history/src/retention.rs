//! Deletes the oldest segments. Age is measured by the odometer, so a wrong clock deletes nothing.

use rusqlite::{Connection, Result};

use crate::database::{size, size_in_use};
use crate::format::PAGE_SIZE;
use crate::positions::Positions;
use crate::rollup::{MINUTE, PERIODS};

/// The most segments that one commit deletes. This bounds its duration after a limit has been
/// lowered.
const MAX_SEGMENTS_PER_COMMIT: usize = 64;

/// The limits that [`prune`] enforces. Sizes are in bytes.
pub(crate) struct Budget {
    /// A segment that ended before this reading of the odometer is too old.
    pub(crate) oldest: i64,
    pub(crate) max_size: i64,
    /// The size that the disk has room for.
    pub(crate) room: i64,
    /// How many free pages may be returned to the file system at once. Each one passes through the
    /// WAL.
    pub(crate) max_freed_pages: i64,
}

#[derive(Default)]
pub(crate) struct Pruned {
    /// The size that the file now has.
    pub(crate) bytes: i64,
    /// The samples that were beyond a limit.
    pub(crate) expired: Positions,
    /// The samples that were within the limits, but for which the disk had no room.
    pub(crate) evicted: Positions,
}

/// Deletes the oldest segments while the file exceeds the budget. It must also work on format 1, as
/// a full disk has no room for the migration.
pub(crate) fn prune(db: &Connection, budget: &Budget) -> Result<Pruned> {
    let mut pruned = Pruned::default();
    for _ in 0..MAX_SEGMENTS_PER_COMMIT {
        let mut oldest =
            db.prepare_cached("SELECT id, run, began, odometer FROM segments ORDER BY id LIMIT 2")?;
        let oldest: Vec<(i64, i64, i64, i64)> =
            oldest.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
        let [(segment, run, _, ended), (_, next_run, next_began, _)] = oldest[..] else { break };
        let deleted = match size_in_use(db)? {
            size if ended < budget.oldest || size > budget.max_size => &mut pruned.expired,
            size if size > budget.room => &mut pruned.evicted,
            _ => break,
        };
        if run == next_run {
            keep_last_values(db, segment)?;
            delete_rollups_before(db, run, next_began)?;
        } else {
            db.execute("DELETE FROM samples WHERE segment = 0", [])?;
            db.execute("DELETE FROM rollups WHERE run = ?", [run])?;
        }
        let mut places = db.prepare_cached(
            "SELECT place FROM samples WHERE segment = ? AND quality != 0 ORDER BY place",
        )?;
        for place in places.query_map([segment], |row| row.get::<_, u16>(0))? {
            let place = i64::from(place?);
            deleted.add(segment, place..place + 1);
        }
        db.execute("DELETE FROM segments WHERE id = ?", [segment])?;
        db.execute("DELETE FROM samples WHERE segment = ?", [segment])?;
    }
    // Free pages within the limit are kept for reuse, which costs less than shrinking the file.
    let excess = size(db)? / PAGE_SIZE - budget.max_size.min(budget.room) / PAGE_SIZE;
    if excess > 0 {
        db.pragma(None, "incremental_vacuum", excess.min(budget.max_freed_pages), |_| Ok(()))?;
    }
    Ok(Pruned { bytes: size(db)?, ..pruned })
}

/// Copies the last sample of each series in `segment` to segment 0, so that a value that has not
/// changed since stays known.
fn keep_last_values(db: &Connection, segment: i64) -> Result<()> {
    // With `max`, SQLite takes the other columns from the row that has it.
    let mut keep = db.prepare_cached(
        "REPLACE INTO samples SELECT 0, series, 0, 0, quality, raw, value FROM (
             SELECT series, quality, raw, value, max(place) FROM samples
             WHERE segment = ? GROUP BY series)",
    )?;
    keep.execute([segment]).map(drop)
}

fn delete_rollups_before(db: &Connection, run: i64, time: i64) -> Result<()> {
    let mut delete =
        db.prepare_cached("DELETE FROM rollups WHERE run = ? AND minutes = ? AND period < ?")?;
    PERIODS.into_iter().try_for_each(|minutes| {
        delete.execute([run, minutes, time.div_euclid(minutes * MINUTE)]).map(drop)
    })
}
