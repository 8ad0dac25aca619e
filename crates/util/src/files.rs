//! Files in `data_dir`.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// Makes the folder of a file in `data_dir`, and keeps other gateways off that file for as long as
/// the result is open. The error says what to do.
pub fn claim_file(path: &Path) -> Result<File, String> {
    try_claim(path).map_err(|unclaimed| unclaimed.explain(path))
}

pub(crate) enum Unclaimed {
    Taken,
    Unwritable(io::Error),
}

impl Unclaimed {
    pub(crate) fn explain(&self, path: &Path) -> String {
        let path = path.display();
        match self {
            Self::Taken => format!("another gateway uses {path}; give each its own `data_dir`"),
            Self::Unwritable(error) if error.kind() == io::ErrorKind::StorageFull => {
                format!("cannot write {path}: {error}; free some space")
            }
            Self::Unwritable(error) => format!(
                "cannot write {path}: {error}; set `data_dir` to a folder that this user may write"
            ),
        }
    }
}

pub(crate) fn try_claim(path: &Path) -> Result<File, Unclaimed> {
    let lock = fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| File::create(path.with_extension("lock")))
        .map_err(Unclaimed::Unwritable)?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(Unclaimed::Taken),
        Err(TryLockError::Error(error)) => Err(Unclaimed::Unwritable(error)),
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
    sync_folder_of(path)
}

/// Makes it safe on disk that a file has been made or renamed.
pub(crate) fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(path.parent().unwrap_or(path))?.sync_all()
}
