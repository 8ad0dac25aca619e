//! Notices when the open files are no longer those at their paths. SQLite would write on regardless.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::database;
use crate::format::MAGIC;

/// The device and the inode.
type FileId = (u64, u64);

/// Drop it after the connections: closing any handle to a file drops their locks.
pub(crate) struct FileWatch {
    path: PathBuf,
    file: File,
    /// SQLite's log and its index.
    beside: [(PathBuf, Option<FileId>); 2],
    /// These are as of our last write.
    length: u64,
    signature: Option<[u8; 6]>,
}

fn id(metadata: io::Result<Metadata>) -> Option<FileId> {
    metadata.ok().map(|metadata| (metadata.dev(), metadata.ino()))
}

pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    id(file.metadata()) == id(fs::metadata(path))
}

impl FileWatch {
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        let beside = ["db-wal", "db-shm"].map(|ending| {
            let path = path.with_extension(ending);
            let id = id(fs::metadata(&path));
            (path, id)
        });
        let file = File::open(path)?;
        let mut watch = Self { path: path.into(), file, beside, length: 0, signature: None };
        watch.note_write();
        Ok(watch)
    }

    pub(crate) fn note_write(&mut self) {
        (self.length, self.signature) = (self.read_length(), self.read_signature());
    }

    pub(crate) fn is_intact(&self) -> bool {
        let is_there = |(path, ours): &(PathBuf, _)| id(fs::metadata(path)) == *ours;
        self.has_its_file() && self.beside.iter().all(is_there)
    }

    /// Whether another file has been copied over it, as `cp` does.
    pub(crate) fn is_overwritten(&self) -> bool {
        self.read_length() < self.length
            || self.read_signature().is_some_and(|now| Some(now) != self.signature)
    }

    /// Our log would damage any other file that it was applied to.
    pub(crate) fn remove_orphaned_log(&self) -> io::Result<()> {
        let is_orphan =
            |(path, ours): &&(PathBuf, _)| !self.has_its_file() && id(fs::metadata(path)) == *ours;
        self.beside.iter().filter(is_orphan).try_for_each(|(path, _)| database::remove(path))
    }

    fn has_its_file(&self) -> bool {
        is_at(&self.file, &self.path) && !self.is_overwritten()
    }

    fn read_length(&self) -> u64 {
        self.file.metadata().map_or(self.length, |metadata| metadata.len())
    }

    /// The journal mode and the schema cookie, which recording does not change and a backup does.
    fn read_signature(&self) -> Option<[u8; 6]> {
        let mut header = [0; 44];
        self.file.read_exact_at(&mut header, 0).ok()?;
        header.starts_with(MAGIC).then(|| [18, 19, 40, 41, 42, 43].map(|at| header[at]))
    }
}
