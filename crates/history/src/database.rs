//! Opens, migrates, measures and closes the SQLite file.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::disk::Disk;
use crate::error::StoreError;
use crate::format::{MAGIC, PAGE_SIZE, VERSION};

/// Opens the file, and creates or migrates it if need be. Dropping the connection leaves the file
/// and its WAL as they are; see [`close`].
pub(crate) fn open_to_write(path: &Path) -> Result<Connection, StoreError> {
    reject_newer_format(path)?;
    let db = Connection::open(path)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let version = version(&db)?;
    if version > VERSION {
        return Err(StoreError::NewerFormat);
    }
    if version == 0 {
        // These must precede the journal mode, and would rewrite the header of an existing file.
        db.execute_batch(&format!(
            "PRAGMA page_size = {PAGE_SIZE}; PRAGMA auto_vacuum = INCREMENTAL"
        ))?;
    }
    let max_wal_pages = Disk::holding(path).max_wal_pages();
    db.execute_batch(&format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA wal_autocheckpoint = {max_wal_pages}; PRAGMA journal_size_limit = {};
         PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY",
        max_wal_pages * 4200,
    ))?;
    if version < VERSION {
        let schema = match version {
            0 => include_str!("schema.sql"),
            _ => include_str!("from_format_1.sql"),
        };
        db.execute_batch(&format!("BEGIN; {schema} PRAGMA user_version = {VERSION}; COMMIT"))?;
    }
    Ok(db)
}

pub(crate) fn open_to_read(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(path, flags)?;
    db.execute_batch("PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY")?;
    // SQLite opens the WAL only at the first read.
    version(&db)?;
    Ok(db)
}

/// Moves the WAL's pages into the file, except those that a reader still needs.
pub(crate) fn checkpoint(db: &Connection) -> rusqlite::Result<()> {
    db.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))
}

/// Merges the WAL into the file and deletes it, if this is the last connection.
pub(crate) fn close(db: Connection) -> rusqlite::Result<()> {
    checkpoint(&db)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    db.close().map_err(|(_, error)| error)
}

pub(crate) fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// The database's size in bytes, including the pages that are still in the WAL.
pub(crate) fn size(db: &Connection) -> rusqlite::Result<i64> {
    Ok(db.pragma_query_value(None, "page_count", |row| row.get::<_, i64>(0))? * PAGE_SIZE)
}

/// Like [`size`], but without the free pages.
pub(crate) fn size_in_use(db: &Connection) -> rusqlite::Result<i64> {
    let free = db.pragma_query_value(None, "freelist_count", |row| row.get::<_, i64>(0))?;
    Ok(size(db)? - free * PAGE_SIZE)
}

/// A file's length in bytes, or 0 if it does not exist.
pub(crate) fn length(path: &Path) -> i64 {
    fs::metadata(path).map_or(0, |file| file.len().cast_signed())
}

/// Fails if the file is from a newer a2gw. It reads the header itself, as SQLite would create a WAL
/// and its index beside the file. If that index exists, the check is skipped: this process may have
/// a connection, and closing any handle to the file would drop that connection's locks.
pub(crate) fn reject_newer_format(path: &Path) -> Result<(), StoreError> {
    let is_newer =
        !path.with_extension("db-shm").exists() && version_in_header(path) > Some(VERSION);
    if is_newer { Err(StoreError::NewerFormat) } else { Ok(()) }
}

fn version_in_header(path: &Path) -> Option<u32> {
    let mut header = [0; 64];
    File::open(path).ok()?.read_exact(&mut header).ok()?;
    let version = u32::from_be_bytes(*header.last_chunk()?);
    header.starts_with(MAGIC).then_some(version)
}

/// Deletes a file that need not exist.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}
