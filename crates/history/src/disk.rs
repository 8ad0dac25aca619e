//! How much of its disk the history may take.

use std::path::Path;

use nix::sys::statvfs::statvfs;
use rusqlite::Connection;

use crate::format::PAGE;

const LARGEST_RESERVE: i64 = 32_000_000;
/// A history this small is not what fills a disk.
const SMALL_HISTORY: i64 = 1_000_000;
/// SQLite's default.
const LONGEST_LOG: i64 = 1000;

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Disk {
    pub(crate) total: i64,
    pub(crate) free: i64,
}

impl Disk {
    /// One that does not tell its size.
    pub(crate) const UNKNOWN: Self = Self { total: 1 << 60, free: 1 << 60 };

    pub(crate) fn holding(file: &Path) -> Self {
        let Ok(stats) = statvfs(file.parent().unwrap_or(file)) else { return Self::UNKNOWN };
        let [total, free] = [stats.blocks(), stats.blocks_available()]
            .map(|blocks| (blocks as f64 * stats.fragment_size() as f64).min(1e18) as i64);
        if total > 0 { Self { total, free } } else { Self::UNKNOWN }
    }

    /// What is kept free for the event log and the other files.
    pub(crate) fn reserve(self) -> i64 {
        (self.total / 4).min(LARGEST_RESERVE)
    }

    /// Whether a commit may find no room.
    pub(crate) fn is_nearly_full(self) -> bool {
        self.free < self.reserve() / 2
    }

    /// The pages that SQLite's log may have before they are moved into the file.
    pub(crate) fn log_pages(self) -> i64 {
        (self.reserve() / 4 / PAGE).clamp(8, LONGEST_LOG)
    }

    /// The size that leaves the reserve free, for a file that has `size` and has had `largest`.
    /// It gives back one reserve at most, or a runaway log beside it would eat the whole history.
    pub(crate) fn room(self, size: i64, largest: i64) -> i64 {
        let least = (largest - self.reserve()).max(largest / 2).min(size);
        (size + self.free - self.reserve()).max(least).max(SMALL_HISTORY.min(self.total / 8))
    }
}

/// The largest size that the file has had. Without it, each restart would give back another reserve.
pub(crate) fn stored_largest(db: &Connection) -> i64 {
    // Format 1 has no such table.
    db.query_row("SELECT bytes FROM high_water", [], |row| row.get(0)).unwrap_or(0)
}

pub(crate) fn store_largest(db: &Connection, bytes: i64) -> rusqlite::Result<()> {
    let mut update = db.prepare_cached("UPDATE high_water SET bytes = ?1 WHERE bytes != ?1")?;
    update.execute([bytes]).map(drop)
}
