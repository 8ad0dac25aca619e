//! Files in `data_dir`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Makes the folder of a file in `data_dir`, and keeps other gateways off that file for as long as
/// the result is open. The error says what to do.
pub fn claim_file(path: &Path) -> Result<File, String> {
    let (folder, shown) = (path.parent().unwrap_or(path), path.display());
    let unwritable = |error| {
        format!(
            "cannot write {shown}: {error}; set `data_dir` to a folder that this user may write"
        )
    };
    let lock = fs::create_dir_all(folder)
        .and_then(|()| File::create(path.with_extension("lock")))
        .map_err(unwritable)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => {
            Err(format!("another gateway uses {shown}; give each its own `data_dir`"))
        }
        Err(TryLockError::Error(error)) => Err(unwritable(error)),
    }
}

/// Replaces a small file, so that a power cut leaves the old one or the new. It blocks.
pub fn save_file(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let (folder, draft) = (path.parent().unwrap_or(path), path.with_added_extension("new"));
    fs::create_dir_all(folder)?;
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(mode).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    File::open(folder)?.sync_all()
}
