use std::fs::{self, File};
use std::{io, path::Path};

use rusqlite::{Connection, OpenFlags};

use crate::database;
use crate::format::FILE_NAME;

/// Copies the history in `data_dir`, as of one moment, to a single file in `folder`. A gateway in
/// another process may be recording meanwhile. It blocks, and returns false if there is no history.
#[doc(hidden)]
pub fn back_up(data_dir: &Path, folder: &Path) -> io::Result<bool> {
    let (path, draft) =
        (data_dir.join(FILE_NAME), folder.join(FILE_NAME).with_added_extension("new"));
    if !path.try_exists()? {
        return Ok(false);
    }
    // Opening the file creates a WAL if there is none, and only a read-write connection deletes the
    // WAL on closing.
    let flags = match path.with_extension("db-wal").exists() {
        true => OpenFlags::SQLITE_OPEN_READ_ONLY,
        false => OpenFlags::SQLITE_OPEN_READ_WRITE,
    };
    let target = std::path::absolute(&draft)?;
    let target = target.to_str().ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
    let copied = Connection::open_with_flags(&path, flags)
        .and_then(|db| db.execute("VACUUM INTO ?", [target]));
    if let Err(error) = copied {
        database::remove(&draft)?;
        return Err(io::Error::other(error));
    }
    File::open(&draft)?.sync_all()?;
    fs::rename(draft, folder.join(FILE_NAME))?;
    Ok(true)
}
