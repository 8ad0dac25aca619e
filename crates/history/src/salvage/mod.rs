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
use crate::error::Trouble;

/// A card that ruins every file is not to be filled with them.
const MOST_COPIES: u32 = 9;
const ENDINGS: [&str; 3] = ["db-wal", "db-shm", "db"];

pub(crate) struct Salvaged {
    pub(crate) report: CopyReport,
    /// The damaged file's new name, unless there are too many of them.
    pub(crate) damaged_file: Option<PathBuf>,
}

/// Puts a sound file in the damaged one's place. No connection to that may be open.
pub(crate) fn salvage(path: &Path) -> Result<Salvaged, Trouble> {
    let draft = path.with_extension("new.db");
    let remove_draft =
        || ENDINGS.iter().try_for_each(|ending| database::remove(&draft.with_extension(ending)));
    remove_draft()?;
    let report = copy_file(path, &draft).inspect_err(|_| drop(remove_draft()))?;
    let damaged_file = set_aside(path)?;
    fs::rename(&draft, path)?;
    // A bare file name has no folder that could be opened.
    files::sync_folder_of(&std::path::absolute(path)?)?;
    Ok(Salvaged { report, damaged_file })
}

fn set_aside(path: &Path) -> io::Result<Option<PathBuf>> {
    let name = |number| match number {
        1 => path.with_extension("damaged.db"),
        _ => path.with_extension(format!("damaged-{number}.db")),
    };
    let is_free = |name: &PathBuf| !ENDINGS.iter().any(|end| name.with_extension(end).exists());
    let aside = (1..=MOST_COPIES).map(name).find(is_free);
    for ending in ENDINGS.into_iter().filter(|ending| path.with_extension(ending).exists()) {
        match &aside {
            Some(aside) => fs::rename(path.with_extension(ending), aside.with_extension(ending))?,
            None => fs::remove_file(path.with_extension(ending))?,
        }
    }
    Ok(aside)
}

fn copy_file(path: &Path, draft: &Path) -> Result<CopyReport, Trouble> {
    // It outlives the connection, as closing it drops that one's locks.
    let file = fs::File::open(path)?;
    let mut old = open_damaged(path)?;
    if old.prepare("SELECT id FROM segments").is_err() {
        drop(old);
        // A file that cannot be mended is copied as it is.
        let _ = header::mend(path);
        old = open_damaged(path)?;
    }
    if let Err(Trouble::Passing(why)) = database::version(&old).map_err(Trouble::from) {
        return Err(Trouble::Passing(why));
    }
    let new = database::open_to_write(draft)?;
    // The draft counts for nothing until it is renamed.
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
