//! Why the history cannot be written, sorted by what the writer thread has to do about it.

use std::io;

use rusqlite::{Error, ErrorCode};

#[derive(Debug)]
pub(crate) enum StoreError {
    /// The file is from a newer a2gw.
    NewerFormat,
    /// The folder cannot be written, or another gateway holds its lock. The text says what to do.
    CannotLock(String),
    Damaged(String),
    /// The open file has been deleted, moved or overwritten.
    Replaced,
    /// A failure that may go away, such as a full disk.
    Transient(String),
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        let is_damage = match &error {
            Error::SqliteFailure(failure, _) => matches!(
                failure.code,
                // SQLite reports a missing table or column as `Unknown`.
                ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown
            ),
            _ => true,
        };
        if is_damage {
            Self::Damaged(error.to_string())
        } else {
            Self::Transient(error.to_string())
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        Self::Transient(error.to_string())
    }
}
