//! The file: its version, its settings, and what can go wrong with it.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use crate::disk::Disk;
use crate::error::Trouble;
use crate::format::{MAGIC, PAGE, VERSION};

/// Makes or migrates the file. Dropping the connection leaves the files as they are; see [`close`].
pub(crate) fn open_to_write(path: &Path) -> Result<Connection, Trouble> {
    refuse_newer(path)?;
    let db = Connection::open(path)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let version = version(&db)?;
    if version > VERSION {
        return Err(Trouble::Newer);
    }
    if version == 0 {
        // These must precede the journal mode, and would rewrite the header of an existing file.
        db.execute_batch(&format!("PRAGMA page_size = {PAGE}; PRAGMA auto_vacuum = INCREMENTAL"))?;
    }
    let log_pages = Disk::holding(path).log_pages();
    db.execute_batch(&format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA wal_autocheckpoint = {log_pages}; PRAGMA journal_size_limit = {};
         PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY",
        log_pages * 4200,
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
    // The log is opened by the first read.
    version(&db)?;
    Ok(db)
}

/// Moves as much of the log into the file as no reader needs.
pub(crate) fn checkpoint(db: &Connection) -> rusqlite::Result<()> {
    db.query_row("PRAGMA wal_checkpoint(PASSIVE)", [], |_| Ok(()))
}

/// Leaves one whole file, if this is the last connection to it.
pub(crate) fn close(db: Connection) -> rusqlite::Result<()> {
    checkpoint(&db)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    db.close().map_err(|(_, error)| error)
}

pub(crate) fn version(db: &Connection) -> rusqlite::Result<u32> {
    db.pragma_query_value(None, "user_version", |row| row.get(0))
}

/// In bytes, with what is still in the log.
pub(crate) fn size(db: &Connection) -> rusqlite::Result<i64> {
    Ok(db.pragma_query_value(None, "page_count", |row| row.get::<_, i64>(0))? * PAGE)
}

pub(crate) fn size_in_use(db: &Connection) -> rusqlite::Result<i64> {
    let free = db.pragma_query_value(None, "freelist_count", |row| row.get::<_, i64>(0))?;
    Ok(size(db)? - free * PAGE)
}

/// The bytes that a file takes, if it is there.
pub(crate) fn length(path: &Path) -> i64 {
    fs::metadata(path).map_or(0, |file| file.len().cast_signed())
}

/// Opening a file would put others beside it, so its header is read first. Where those exist, that
/// is left out: closing a file drops the locks of any connection that this process has to it.
pub(crate) fn refuse_newer(path: &Path) -> Result<(), Trouble> {
    let is_newer = !path.with_extension("db-shm").exists() && stated_version(path) > Some(VERSION);
    if is_newer { Err(Trouble::Newer) } else { Ok(()) }
}

fn stated_version(path: &Path) -> Option<u32> {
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
