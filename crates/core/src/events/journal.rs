//! An append-only file. Space is reserved beyond its end, so that appending works on a full disk.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use a2gw_util::files::sync_folder_of;
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};

/// The bytes to reserve: enough for about 400 writes or 600 alarm events.
const RESERVE: u64 = 256 * 1024;
/// The reserve is refilled after this much of it has been used.
const REFILL_AFTER: u64 = 16 * 1024;

pub(super) struct Journal {
    file: File,
    /// The end of the last complete line. Anything that a failed write left beyond it is overwritten.
    length: u64,
    reserved_to: u64,
    is_synced: bool,
}

impl Journal {
    /// Opens or creates a file, to append after its first `length` bytes.
    pub(super) fn open(path: &Path, length: u64) -> io::Result<Self> {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        Ok(Self { file, length, reserved_to: 0, is_synced: true })
    }

    /// Replaces a file, so that a power cut leaves either the old one or the new.
    pub(super) fn replace(path: &Path, text: &[u8]) -> io::Result<Self> {
        let temporary = path.with_extension("new");
        let written = Self::open(&temporary, 0).and_then(|mut journal| {
            journal.append(text)?;
            journal.sync()?;
            fs::rename(&temporary, path)?;
            Ok(journal)
        });
        let journal = written.inspect_err(|_| drop(fs::remove_file(&temporary)))?;
        // The new file is already in place, so an error here must not fail the replacement.
        let _ = sync_folder_of(path);
        Ok(journal)
    }

    /// Whether `path` is still this file. False once the file has been deleted, replaced or
    /// truncated.
    pub(super) fn is_at(&self, path: &Path) -> bool {
        let (Ok(ours), Ok(at_path)) = (self.file.metadata(), fs::metadata(path)) else {
            return false;
        };
        (ours.dev(), ours.ino()) == (at_path.dev(), at_path.ino()) && at_path.len() >= self.length
    }

    pub(super) fn append(&mut self, text: &[u8]) -> io::Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        self.is_synced = false;
        self.file.write_all_at(text, self.length)?;
        self.length += text.len() as u64;
        if self.file.metadata()?.len() > self.length {
            self.file.set_len(self.length)?;
            self.reserved_to = 0;
        }
        Ok(())
    }

    pub(super) fn sync(&mut self) -> io::Result<()> {
        if !self.is_synced {
            self.file.sync_data()?;
            self.is_synced = true;
        }
        Ok(())
    }

    /// Returns false if the disk has no room for the reserve.
    pub(super) fn refill_reserve(&mut self) -> bool {
        if self.reserved_to + REFILL_AFTER >= self.length + RESERVE {
            return true;
        }
        let (Ok(start), Ok(size)) = (self.length.try_into(), RESERVE.try_into()) else {
            return true;
        };
        let result = fallocate(&self.file, FallocateFlags::FALLOC_FL_KEEP_SIZE, start, size);
        // A file system that does not support reserving space is not an error.
        let has_room = !matches!(result, Err(Errno::ENOSPC | Errno::EDQUOT));
        if has_room {
            self.reserved_to = self.length + RESERVE;
        }
        has_room
    }
}
