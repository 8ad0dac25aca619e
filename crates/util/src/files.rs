//! Locking and crash-safe writing of the files in `data_dir`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Why a file could not be locked.
#[derive(Debug)]
pub enum LockError {
    /// Another gateway holds the lock.
    Held,
    /// The lock file cannot be created.
    Unwritable(io::Error),
}

impl LockError {
    /// The cause and the fix, for the file at `path`.
    pub fn explain(&self, path: &Path) -> String {
        let path = path.display();
        match self {
            Self::Held => format!("another gateway uses {path}; give each its own `data_dir`"),
            Self::Unwritable(error) if error.kind() == io::ErrorKind::StorageFull => {
                format!("cannot write {path}: {error}; free some space")
            }
            Self::Unwritable(error) => format!(
                "cannot write {path}: {error}; set `data_dir` to a folder that this user may write"
            ),
        }
    }
}

/// Creates the folder of `path`, and keeps other gateways off that file until the returned lock
/// file is closed.
pub fn lock(path: &Path) -> Result<File, LockError> {
    let lock = fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| File::create(path.with_extension("lock")))
        .map_err(LockError::Unwritable)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(LockError::Held),
        Err(TryLockError::Error(error)) => Err(LockError::Unwritable(error)),
    }
}

/// Replaces a small file atomically: a power cut leaves either the old one or the new. It blocks.
pub fn save(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    let (folder, temporary) = (path.parent().unwrap_or(path), path.with_added_extension("new"));
    fs::create_dir_all(folder)?;
    let mut file =
        File::options().write(true).create(true).truncate(true).mode(mode).open(&temporary)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(temporary, path)?;
    sync_folder_of(path)
}

/// Makes the creation or the renaming of a file survive a power cut.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}

/// The folder that holds a file. For a bare file name it is `.`, as the empty path cannot be opened.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Runs file I/O on a blocking thread. An SD card can stall for a second, which must not hold up
/// the other tasks of the caller's thread.
pub async fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_file_name_is_in_the_working_folder() {
        assert!(sync_folder_of(Path::new("history.db")).is_ok());
        assert!(sync_folder_of(Path::new("no such folder/history.db")).is_err());
    }
}
