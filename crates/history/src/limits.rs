//! The limits in force. A lowered limit may be a typing mistake, so it takes effect only after a
//! delay.

use rusqlite::{Connection, OptionalExtension, Result};

use crate::HistoryConfig;
use crate::database::size_in_use;

/// The delay before a lowered limit takes effect. It is in milliseconds of recording, so that
/// neither a restart nor the clock shortens it.
pub(crate) const LOWERING_DELAY: i64 = 24 * 3_600_000;

#[derive(Clone, Copy, PartialEq)]
struct Limit {
    name: &'static str,
    in_force: i64,
    configured: i64,
    /// The odometer when it was configured.
    since: i64,
}

pub(crate) struct Limits {
    age: Limit,
    size: Limit,
}

impl Limit {
    /// `in_use` is the history's present age or size, whichever the limit applies to.
    fn load(
        db: &Connection,
        name: &'static str,
        configured: i64,
        in_use: i64,
        odometer: i64,
    ) -> Result<Self> {
        let stored = db.query_row(
            "SELECT in_force, configured, since FROM limits WHERE name = ?",
            [name],
            |row| <(i64, i64, i64)>::try_from(row),
        );
        let (in_force, since) = match stored.optional()? {
            Some((in_force, before, since)) if before == configured => (in_force, since),
            Some((in_force, ..)) => (in_force, odometer),
            // Format 1 obeyed its limits but did not store them. So if the file exceeds a limit,
            // that limit has been lowered.
            None if in_use > configured => (i64::MAX, odometer),
            None => (configured, odometer),
        };
        Ok(Self { name, in_force: in_force.max(configured), configured, since })
    }
}

impl Limits {
    pub(crate) fn load(db: &Connection, config: &HistoryConfig, odometer: i64) -> Result<Self> {
        let oldest = "SELECT odometer FROM segments ORDER BY id LIMIT 1";
        let oldest = db.query_row(oldest, [], |row| row.get(0)).optional()?.unwrap_or(odometer);
        let max_age = config.max_age.0.as_millis() as i64;
        Ok(Self {
            age: Limit::load(db, "max_age", max_age, odometer - oldest, odometer)?,
            size: Limit::load(db, "max_size", config.max_size.0, size_in_use(db)?, odometer)?,
        })
    }

    pub(crate) fn save(&self, db: &Connection) -> Result<()> {
        let mut save = db.prepare_cached("REPLACE INTO limits VALUES (?, ?, ?, ?)")?;
        [self.age, self.size].into_iter().try_for_each(|limit| {
            save.execute((limit.name, limit.in_force, limit.configured, limit.since)).map(drop)
        })
    }

    /// Puts each lowered limit in force whose delay has passed, and returns whether there was one.
    pub(crate) fn apply_lowered(&mut self, odometer: i64) -> bool {
        let before = [self.age, self.size];
        for limit in [&mut self.age, &mut self.size] {
            if odometer - limit.since >= LOWERING_DELAY {
                limit.in_force = limit.configured;
            }
        }
        before != [self.age, self.size]
    }

    /// In milliseconds.
    pub(crate) fn max_age(&self) -> i64 {
        self.age.in_force
    }

    pub(crate) fn max_size(&self) -> i64 {
        self.size.in_force
    }

    /// A warning for each lowered limit that is not in force yet.
    pub(crate) fn warnings(&self, odometer: i64) -> impl Iterator<Item = String> {
        let is_waiting = |limit: &Limit| limit.in_force > limit.configured;
        [self.age, self.size].into_iter().filter(is_waiting).map(move |limit| {
            let hours = (limit.since + LOWERING_DELAY - odometer)
                .max(1)
                .cast_unsigned()
                .div_ceil(3_600_000);
            format!(
                "`{}` has been lowered, and will delete samples after {hours} h more of recording; \
                 if that was not meant, raise it again",
                limit.name
            )
        })
    }
}
