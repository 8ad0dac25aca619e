//! Deletes the oldest segments. Age is by the odometer, so that no wrong clock can delete anything.

use rusqlite::{Connection, Result};

use crate::HistoryConfig;
use crate::database::PLACES;
use crate::rollup::{MINUTE, PERIODS};

/// Bounds the time of one commit after a limit has been lowered.
const MOST_SEGMENTS: usize = 64;
const MOST_PAGES_RETURNED: i64 = 2048;

pub(crate) struct Kept {
    pub(crate) bytes: u64,
    /// The position up to which samples have just been deleted.
    pub(crate) deleted_until: Option<u64>,
}

pub(crate) fn prune(db: &Connection, config: &HistoryConfig, odometer: i64) -> Result<Kept> {
    let pragma = |name| db.pragma_query_value(None, name, |row| row.get::<_, i64>(0));
    let page_size = pragma("page_size")?;
    let (most_pages, mut deleted_until) = (config.max_size.0 / page_size, None);
    for _ in 0..MOST_SEGMENTS {
        let mut oldest =
            db.prepare_cached("SELECT id, run, began, odometer FROM segments ORDER BY id LIMIT 2")?;
        let oldest: Vec<(i64, i64, i64, i64)> =
            oldest.query_map([], |row| row.try_into())?.collect::<Result<_>>()?;
        let [(segment, run, _, ended), (_, next_run, next_began, _)] = oldest[..] else { break };
        let is_old = odometer - ended > config.max_age.0.as_millis() as i64;
        if !is_old && pragma("page_count")? - pragma("freelist_count")? <= most_pages {
            break;
        }
        if run == next_run {
            keep_last_values(db, segment)?;
            delete_rollups_before(db, run, next_began)?;
        } else {
            db.execute("DELETE FROM samples WHERE segment = 0", [])?;
            db.execute("DELETE FROM rollups WHERE run = ?", [run])?;
        }
        db.execute("DELETE FROM segments WHERE id = ?", [segment])?;
        if db.execute("DELETE FROM samples WHERE segment = ?", [segment])? > 0 {
            deleted_until = Some(((segment + 1) * PLACES).cast_unsigned());
        }
    }
    // Free pages within the limit are used again, which costs less than giving them back.
    let excess = (pragma("page_count")? - most_pages).min(MOST_PAGES_RETURNED);
    if excess > 0 {
        db.pragma(None, "incremental_vacuum", excess, |_| Ok(()))?;
    }
    Ok(Kept { bytes: (pragma("page_count")? * page_size).cast_unsigned(), deleted_until })
}

/// A value that has not changed since is still known.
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
