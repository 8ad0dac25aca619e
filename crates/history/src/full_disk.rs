//! Makes room on a disk that is full already. An ordinary delete cannot, as it grows the log first.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::{io, path::Path, thread::sleep, time::Duration};

use a2gw_util::files;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::database;
use crate::disk::{Disk, stored_largest};
use crate::error::Trouble;
use crate::format::{PAGE, VERSION};
use crate::positions::Positions;
use crate::retention::{Budget, prune};

/// See "WAL File Format" in SQLite's file format.
const LOG_HEADER: u64 = 32;
const FRAME_HEADER: usize = 24;
/// 64 MB, which have to fit in memory. A log has a sixteenth of that, as a rule.
const MOST_FRAMES: u32 = 16_384;

/// Empties the log, and deletes the oldest samples if the file is too large for its disk. It adds
/// those to `deleted`. No other connection may be open.
pub(crate) fn make_room(path: &Path, largest: i64, deleted: &mut Positions) -> Result<(), Trouble> {
    database::refuse_newer(path)?;
    let mut db = open_alone(path)?;
    if db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(())).is_err() {
        // The file cannot grow by the log's pages while the log takes up that room.
        database::remove(&path.with_extension("db-shm"))?;
        files::sync_folder_of(path)?;
        if Disk::holding(path).free == 0 {
            // What we free goes to the blocks that are reserved for root, and the log would be lost.
            return Ok(());
        }
        move_log_through_memory(db, path)?;
        db = open_alone(path)?;
    }
    let (disk, size) = (Disk::holding(path), database::length(path));
    let room = disk.room(size, largest.max(stored_largest(&db)).max(size));
    if !disk.is_nearly_full() || size <= room {
        return Ok(());
    }
    db.execute_batch("PRAGMA journal_mode = MEMORY; PRAGMA cache_spill = OFF")?;
    let budget = Budget { oldest: i64::MIN, max_size: i64::MAX, room, most_returned: 1000 };
    loop {
        let (before, step) = (database::size(&db)?, db.transaction()?);
        let pruned = prune(&step, &budget)?;
        step.commit()?;
        deleted.append(pruned.crowded_out);
        if pruned.bytes >= before {
            return Ok(());
        }
    }
}

/// With the file to itself, SQLite keeps the log's index in memory.
pub(crate) fn open_alone(path: &Path) -> Result<Connection, Trouble> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    db.execute_batch("PRAGMA locking_mode = EXCLUSIVE; PRAGMA temp_store = MEMORY")?;
    if database::version(&db)? > VERSION { Err(Trouble::Newer) } else { Ok(db) }
}

/// A checkpoint that frees the log's room first. A power cut during it damages the file.
pub(crate) fn move_log_through_memory(db: Connection, path: &Path) -> Result<(), Trouble> {
    // SQLite has checked these frames, and they end with a commit.
    let frames: u32 = db.query_row("PRAGMA wal_checkpoint(NOOP)", [], |row| row.get(1))?;
    let page_size: i64 = db.pragma_query_value(None, "page_size", |row| row.get(0))?;
    if !(1..=MOST_FRAMES).contains(&frames) || page_size != PAGE {
        return Ok(());
    }
    let count = database::size(&db)? / PAGE;
    let open = |path: &Path| File::options().read(true).write(true).open(path);
    let (file, log) = (open(path)?, open(&path.with_extension("db-wal"))?);

    let mut pages = BTreeMap::new();
    for index in 0..u64::from(frames) {
        let mut frame = vec![0; FRAME_HEADER + PAGE as usize];
        let offset = LOG_HEADER + index * frame.len() as u64;
        log.read_exact_at(&mut frame, offset)?;
        let number = u32::from_be_bytes([frame[0], frame[1], frame[2], frame[3]]);
        pages.insert(i64::from(number), frame);
    }
    let write = || -> io::Result<()> {
        for (number, frame) in pages.range(1..=count) {
            file.write_all_at(&frame[FRAME_HEADER..], ((number - 1) * PAGE).cast_unsigned())?;
        }
        file.set_len((count * PAGE).cast_unsigned())?;
        file.sync_all()
    };
    log.set_len(0)?;
    log.sync_all()?;
    // Another program may have taken the room, and memory has the only copy.
    while write().is_err() {
        sleep(Duration::from_secs(1));
    }
    drop(db);
    Ok(())
}
