//! How much of its disk the history may take.

use std::path::Path;

use nix::sys::statvfs::statvfs;
use rusqlite::Connection;

use crate::format::PAGE_SIZE;

const MAX_RESERVE: i64 = 32_000_000;
/// However full the disk is, the file may have this size, or an eighth of the disk if that is less.
const MIN_ROOM: i64 = 1_000_000;
/// SQLite's default for `wal_autocheckpoint`.
const MAX_WAL_PAGES: i64 = 1000;

/// A file system's size and free space, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Disk {
    pub(crate) total: i64,
    pub(crate) free: i64,
}

impl Disk {
    /// Stands for a disk that does not report its size.
    pub(crate) const UNKNOWN: Self = Self { total: 1 << 60, free: 1 << 60 };

    pub(crate) fn holding(file: &Path) -> Self {
        let Ok(stats) = statvfs(file.parent().unwrap_or(file)) else { return Self::UNKNOWN };
        let [total, free] = [stats.blocks(), stats.blocks_available()]
            .map(|blocks| (blocks as f64 * stats.fragment_size() as f64).min(1e18) as i64);
        if total > 0 { Self { total, free } } else { Self::UNKNOWN }
    }

    /// The space that is kept free for the event log and the other files.
    pub(crate) fn reserve(self) -> i64 {
        (self.total / 4).min(MAX_RESERVE)
    }

    /// Whether a commit may fail for lack of space.
    pub(crate) fn is_nearly_full(self) -> bool {
        self.free < self.reserve() / 2
    }

    /// How many pages the WAL may have before they are moved into the file.
    pub(crate) fn max_wal_pages(self) -> i64 {
        (self.reserve() / 4 / PAGE_SIZE).clamp(8, MAX_WAL_PAGES)
    }

    /// The size that the file may have, so that the reserve stays free. `size` is its present size,
    /// and `largest` the largest that it has had. It shrinks from that by one reserve at most.
    /// Otherwise another program that keeps filling the disk would get the whole history deleted.
    pub(crate) fn room(self, size: i64, largest: i64) -> i64 {
        let min_size = (largest - self.reserve()).max(largest / 2).min(size);
        (size + self.free - self.reserve()).max(min_size).max(MIN_ROOM.min(self.total / 8))
    }
}

/// The largest size that the file has had. If this were not stored, the file could shrink by
/// another reserve after each restart.
pub(crate) fn stored_largest(db: &Connection) -> i64 {
    // Format 1 has no such table.
    db.query_row("SELECT bytes FROM high_water", [], |row| row.get(0)).unwrap_or(0)
}

pub(crate) fn store_largest(db: &Connection, bytes: i64) -> rusqlite::Result<()> {
    let mut update = db.prepare_cached("UPDATE high_water SET bytes = ?1 WHERE bytes != ?1")?;
    update.execute([bytes]).map(drop)
}
