//! Copies what can still be read of a damaged file into a new one.

mod copier;
mod header;
mod pages;
mod sample_row;
mod scan;
mod segment;

use std::path::{Path, PathBuf};
use std::{fs, io};

use a2gw_util::files;
use rusqlite::{Connection, OpenFlags, Result};

use self::copier::{Copier, CopyReport};
use crate::database;
use crate::disk::Disk;
use crate::error::StoreError;

/// How many damaged files are kept. A failing SD card would otherwise fill up with them.
const MAX_DAMAGED_FILES: u32 = 9;
const EXTENSIONS: [&str; 3] = ["db-wal", "db-shm", "db"];

pub(crate) struct Salvaged {
    pub(crate) report: CopyReport,
    /// The damaged file's new name, unless there are too many of them.
    pub(crate) damaged_file: Option<PathBuf>,
}

/// Replaces the damaged file with a valid one. No connection to it may be open.
pub(crate) fn salvage(path: &Path) -> Result<Salvaged, StoreError> {
    let draft = path.with_extension("new.db");
    let remove_draft = || {
        EXTENSIONS
            .iter()
            .try_for_each(|extension| database::remove(&draft.with_extension(extension)))
    };
    remove_draft()?;
    let report = copy_file(path, &draft).inspect_err(|_| drop(remove_draft()))?;
    let damaged_file = set_aside(path)?;
    fs::rename(&draft, path)?;
    files::sync_folder_of(path)?;
    Ok(Salvaged { report, damaged_file })
}

/// Renames the damaged file and its WAL, and returns the new name. If there are too many such files
/// already, it deletes them instead.
fn set_aside(path: &Path) -> io::Result<Option<PathBuf>> {
    let name = |number| match number {
        1 => path.with_extension("damaged.db"),
        _ => path.with_extension(format!("damaged-{number}.db")),
    };
    let is_free = |name: &PathBuf| {
        !EXTENSIONS.iter().any(|extension| name.with_extension(extension).exists())
    };
    let aside = (1..=MAX_DAMAGED_FILES).map(name).find(is_free);
    for extension in
        EXTENSIONS.into_iter().filter(|extension| path.with_extension(extension).exists())
    {
        match &aside {
            Some(aside) => {
                fs::rename(path.with_extension(extension), aside.with_extension(extension))?;
            }
            None => fs::remove_file(path.with_extension(extension))?,
        }
    }
    Ok(aside)
}

fn copy_file(path: &Path, draft: &Path) -> Result<CopyReport, StoreError> {
    // This handle must outlive the connection, as closing it drops the connection's locks.
    let file = fs::File::open(path)?;
    let mut old = open_damaged(path)?;
    if old.prepare("SELECT id FROM segments").is_err() {
        drop(old);
        // If the header cannot be repaired, the file is read as it is.
        let _ = header::repair(path);
        old = open_damaged(path)?;
    }
    if let Err(StoreError::Transient(why)) = database::version(&old).map_err(StoreError::from) {
        return Err(StoreError::Transient(why));
    }
    let new = database::open_to_write(draft)?;
    // The draft needs no journal, as it is not used until it has been renamed.
    new.execute_batch("PRAGMA journal_mode = OFF; BEGIN")?;
    let disk = Disk::holding(path);
    let room = disk.free - disk.reserve().min(disk.free) / 2;
    let report = Copier::new(&old, &file, &new, room).copy_all()?;
    new.execute_batch("COMMIT")?;
    drop(new);
    fs::File::open(draft)?.sync_all()?;
    Ok(report)
}

fn open_damaged(path: &Path) -> Result<Connection> {
    let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    // With this, SQLite reads a file that has been cut short, or whose schema is partly damaged.
    let _ = db.execute_batch("PRAGMA writable_schema = ON");
    Ok(db)
}
