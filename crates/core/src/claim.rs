use std::fs::{self, File, TryLockError};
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
