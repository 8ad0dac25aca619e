//! Makes room on a disk that is already full. An ordinary delete cannot, as it first grows the WAL.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::{io, path::Path, thread::sleep, time::Duration};

use a2gw_util::files;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::database;
use crate::disk::{Disk, stored_largest};
use crate::error::StoreError;
use crate::format::{PAGE_SIZE, VERSION};
use crate::positions::Positions;
use crate::retention::{Budget, prune};

/// See "WAL File Format" in SQLite's file format.
const WAL_HEADER_SIZE: u64 = 32;
const FRAME_HEADER_SIZE: usize = 24;
/// This is 64 MB, which must fit in memory. A WAL normally has a sixteenth of that.
const MAX_FRAMES: u32 = 16_384;

/// Empties the WAL, and deletes the oldest samples if the file is too large for its disk. It adds
/// their positions to `deleted`. No other connection may be open.
pub(crate) fn make_room(
    path: &Path,
    largest: i64,
    deleted: &mut Positions,
) -> Result<(), StoreError> {
    database::reject_newer_format(path)?;
    let mut db = open_exclusive(path)?;
    if db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(())).is_err() {
        // The checkpoint needs room for the WAL's pages, and the WAL itself takes up that room.
        database::remove(&path.with_extension("db-shm"))?;
        files::sync_folder_of(path)?;
        if Disk::holding(path).free == 0 {
            // Any space that we free may go to the blocks that are reserved for root. The WAL's
            // pages could then not be written back, and would be lost.
            return Ok(());
        }
        checkpoint_through_memory(db, path)?;
        db = open_exclusive(path)?;
    }
    let (disk, size) = (Disk::holding(path), database::length(path));
    let room = disk.room(size, largest.max(stored_largest(&db)).max(size));
    if !disk.is_nearly_full() || size <= room {
        return Ok(());
    }
    db.execute_batch("PRAGMA journal_mode = MEMORY; PRAGMA cache_spill = OFF")?;
    let budget = Budget { oldest: i64::MIN, max_size: i64::MAX, room, max_freed_pages: 1000 };
    loop {
        let before = database::size(&db)?;
        let transaction = db.transaction()?;
        let pruned = prune(&transaction, &budget)?;
        transaction.commit()?;
        deleted.append(pruned.evicted);
        if pruned.bytes >= before {
            return Ok(());
        }
    }
}

/// Opens the file with an exclusive lock, so that SQLite keeps the WAL's index in memory.
pub(crate) fn open_exclusive(path: &Path) -> Result<Connection, StoreError> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    db.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY")?;
    if database::version(&db)? > VERSION { Err(StoreError::NewerFormat) } else { Ok(db) }
}

/// A checkpoint that needs no free space: it reads the WAL into memory, truncates it, and then
/// writes its pages to the file. A power cut during it damages the file.
pub(crate) fn checkpoint_through_memory(db: Connection, path: &Path) -> Result<(), StoreError> {
    // SQLite has checked these frames, and they end with a commit.
    let frames: u32 = db.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get(1))?;
    let page_size: i64 = db.pragma_query_value(None, "page_size", |row| row.get(0))?;
    if !(1..=MAX_FRAMES).contains(&frames) || page_size != PAGE_SIZE {
        return Ok(());
    }
    let page_count = database::size(&db)? / PAGE_SIZE;
    let open = |path: &Path| File::options().read(true).write(true).open(path);
    let (file, wal) = (open(path)?, open(&path.with_extension("db-wal"))?);

    let mut pages = BTreeMap::new();
    for index in 0..u64::from(frames) {
        let mut frame = vec![0; FRAME_HEADER_SIZE + PAGE_SIZE as usize];
        let offset = WAL_HEADER_SIZE + index * frame.len() as u64;
        wal.read_exact_at(&mut frame, offset)?;
        let number = u32::from_be_bytes([frame[0], frame[1], frame[2], frame[3]]);
        pages.insert(i64::from(number), frame);
    }
    let write = || -> io::Result<()> {
        for (number, frame) in pages.range(1..=page_count) {
            file.write_all_at(
                &frame[FRAME_HEADER_SIZE..],
                ((number - 1) * PAGE_SIZE).cast_unsigned(),
            )?;
        }
        file.set_len((page_count * PAGE_SIZE).cast_unsigned())?;
        file.sync_all()
    };
    wal.set_len(0)?;
    wal.sync_all()?;
    // Another program may have taken the space. Memory has the only copy, so this must not fail.
    while write().is_err() {
        sleep(Duration::from_secs(1));
    }
    drop(db);
    Ok(())
}
