//! Why the history cannot be written, sorted by what the writer thread has to do about it.

use std::io;

use rusqlite::{Error, ErrorCode};

#[derive(Debug)]
pub(crate) enum Trouble {
    Newer,
    /// The folder cannot be written, or another gateway has it. The text says what to do.
    Unclaimed(String),
    Damaged(String),
    /// It has been deleted, moved or overwritten.
    Replaced,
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

impl From<io::Error> for Trouble {
    fn from(error: io::Error) -> Self {
        Self::Passing(error.to_string())
    }
}
