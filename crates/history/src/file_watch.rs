//! Detects that the open files have been deleted, moved or overwritten. SQLite would keep writing
//! to them regardless.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::database;
use crate::format::MAGIC;

/// The device and the inode.
type FileId = (u64, u64);

/// Drop this after the connections: closing any handle to the file releases their locks on it.
pub(crate) struct FileWatch {
    path: PathBuf,
    file: File,
    /// The WAL and its index.
    wal_files: [(PathBuf, Option<FileId>); 2],
    /// The file's length and signature after our last write.
    length: u64,
    signature: Option<[u8; 6]>,
}

fn id(metadata: io::Result<Metadata>) -> Option<FileId> {
    metadata.ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

/// Whether `path` still names this open file.
pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    id(file.metadata()) == id(fs::metadata(path))
}

impl FileWatch {
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        let wal_files = ["db-wal", "db-shm"].map(|ending| {
            let path = path.with_extension(ending);
            let id = id(fs::metadata(&path));
            (path, id)
        });
        let file = File::open(path)?;
        let mut watch = Self { path: path.into(), file, wal_files, length: 0, signature: None };
        watch.note_write();
        Ok(watch)
    }

    pub(crate) fn note_write(&mut self) {
        (self.length, self.signature) = (self.read_length(), self.read_signature());
    }

    pub(crate) fn is_intact(&self) -> bool {
        let is_there = |(path, ours): &(PathBuf, _)| id(fs::metadata(path)) == *ours;
        self.is_main_file_intact() && self.wal_files.iter().all(is_there)
    }

    /// Whether another file has been copied over ours, as `cp` does.
    pub(crate) fn is_overwritten(&self) -> bool {
        self.read_length() < self.length
            || self.read_signature().is_some_and(|now| Some(now) != self.signature)
    }

    /// Deletes our WAL if its file is gone, as SQLite would apply it to a new file of that name,
    /// and damage that file.
    pub(crate) fn remove_orphaned_wal(&self) -> io::Result<()> {
        let is_orphan = |(path, ours): &&(PathBuf, _)| {
            !self.is_main_file_intact() && id(fs::metadata(path)) == *ours
        };
        self.wal_files.iter().filter(is_orphan).try_for_each(|(path, _)| database::remove(path))
    }

    fn is_main_file_intact(&self) -> bool {
        is_at(&self.file, &self.path) && !self.is_overwritten()
    }

    fn read_length(&self) -> u64 {
        self.file.metadata().map_or(self.length, |metadata| metadata.len())
    }

    /// The header's journal mode and schema cookie. Recording does not change them, but they differ
    /// in a backup.
    fn read_signature(&self) -> Option<[u8; 6]> {
        let mut header = [0; 44];
        self.file.read_exact_at(&mut header, 0).ok()?;
        header.starts_with(MAGIC).then(|| [18, 19, 40, 41, 42, 43].map(|at| header[at]))
    }
}
