//! The constants of the file format. schema.sql has its tables.

pub(crate) const FILE_NAME: &str = "history.db";
/// The format's version, which is stored in SQLite's `user_version`.
pub(crate) const VERSION: u32 = 2;
/// The size of a page, in bytes.
pub(crate) const PAGE_SIZE: i64 = 4096;
/// The first bytes of the file. See "The Database Header" in SQLite's file format.
pub(crate) const MAGIC: &[u8] = b"SQLite format 3\0";
