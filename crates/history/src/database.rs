//! The file: its version, its settings, and what can go wrong with it.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use rusqlite::config::DbConfig;
use rusqlite::{Connection, Error, ErrorCode, OpenFlags};

pub(crate) const FILE: &str = "history.db";
/// The positions of one segment. The last is for the gap that may follow it.
pub(crate) const PLACES: i64 = 4096;
const VERSION: u32 = 1;

#[derive(Debug)]
pub(crate) enum Trouble {
    Newer,
    Damaged(String),
    /// Such as a full disk.
    Passing(String),
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        let is_damage = match &error {
            Error::SqliteFailure(failure, _) => matches!(
                failure.code,
                // The last is a missing table or column.
                ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown
            ),
            _ => true,
        };
        if is_damage { Self::Damaged(error.to_string()) } else { Self::Passing(error.to_string()) }
    }
}

pub(crate) fn open_to_write(path: &Path) -> Result<Connection, Trouble> {
    // Opening it would put files beside it, so its header is read first. Where those exist, that
    // is left out: closing a file drops the locks of any connection that this process has to it.
    if !path.with_extension("db-shm").exists() && stated_version(path) > Some(VERSION) {
        return Err(Trouble::Newer);
    }
    let db = Connection::open(path)?;
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    let version: u32 = db.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > VERSION {
        return Err(Trouble::Newer);
    }
    db.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    if version == 0 {
        // It must precede the journal mode, and would rewrite the header of an existing file.
        db.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
    }
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
         PRAGMA journal_size_limit = 4200000; PRAGMA cache_size = -512; PRAGMA temp_store = MEMORY",
    )?;
    if version == 0 {
        let schema = include_str!("schema.sql");
        db.execute_batch(&format!("BEGIN; {schema} PRAGMA user_version = {VERSION}; COMMIT"))?;
    }
    Ok(db)
}

pub(crate) fn open_to_read(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let db = Connection::open_with_flags(path, flags)?;
    db.execute_batch("PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY")?;
    Ok(db)
}

/// See "The Database Header" in SQLite's file format.
fn stated_version(path: &Path) -> Option<u32> {
    let mut header = [0; 64];
    File::open(path).ok()?.read_exact(&mut header).ok()?;
    let version = u32::from_be_bytes(*header.last_chunk()?);
    header.starts_with(b"SQLite format 3\0").then_some(version)
}

/// Renames a damaged file with its log, over any earlier one, and returns the new name.
pub(crate) fn set_aside(path: &Path) -> std::io::Result<PathBuf> {
    let aside = path.with_extension("damaged.db");
    for ending in ["db-wal", "db-shm", "db"] {
        let _ = fs::remove_file(aside.with_extension(ending));
        match fs::rename(path.with_extension(ending), aside.with_extension(ending)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(aside)
}
