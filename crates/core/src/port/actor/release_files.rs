//! Keeps a port's pending releases on disk, so that a bit that a pulse has set is reset even after
//! a crash. Each release is an empty file, because creating one is atomic.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use a2gw_util::files::{in_background, sync_folder_of};

use crate::{Gateway, Tag};

#[derive(Debug)]
pub(super) struct ReleaseFiles {
    /// Without a folder, nothing is recorded.
    folder: Option<PathBuf>,
    /// The start of this port's file names. It comes from the port's path, which identifies the
    /// machines on it better than the port's name does.
    prefix: String,
}

impl ReleaseFiles {
    pub(super) fn new(folder: Option<PathBuf>, port_path: &str) -> Self {
        Self { folder, prefix: file_prefix(port_path) }
    }

    /// This port's files.
    pub(super) async fn list(&self) -> Vec<PathBuf> {
        let Some(folder) = self.folder.clone() else { return Vec::new() };
        let prefix = self.prefix.clone();
        let listing = in_background(move || {
            let entries = folder.read_dir()?.flatten();
            let ours =
                entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
            Ok(ours.map(|entry| entry.path()).collect())
        });
        listing.await.unwrap_or_default()
    }

    pub(super) fn path_of(&self, tag: &Tag) -> Option<PathBuf> {
        let (_, station_number) = tag.port_and_station();
        let name = format!("{}{station_number}.{}", self.prefix, tag.address());
        self.folder.as_ref().map(|folder| folder.join(name))
    }

    pub(super) async fn create(&self, tag: &Tag) -> io::Result<()> {
        let Some(file) = self.path_of(tag) else { return Ok(()) };
        in_background(move || File::create(&file).and_then(|_| sync_folder_of(&file))).await
    }

    /// This is not synced: a file that returns after a power cut only costs one more release.
    pub(super) async fn remove(&self, tag: &Tag) {
        if let Some(file) = self.path_of(tag)
            && let Err(error) = in_background(move || fs::remove_file(file)).await
        {
            tracing::warn!(%error, "cannot remove the record of a release from `data_dir`");
        }
    }
}

impl Gateway {
    /// Logs the releases in `folder` that no port will send, because they were recorded for a path
    /// that no port has any more.
    pub fn warn_of_stray_releases(&self, folder: &Path) {
        let prefixes: Vec<_> = self.ports().iter().map(|port| file_prefix(port.path())).collect();
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if !name.starts_with('.') && !prefixes.iter().any(|ours| name.starts_with(ours)) {
                tracing::error!(
                    "a pulse's release is pending on a path that no port has any more; check that \
                     the bit is off, and delete {}",
                    entry.path().display()
                );
            }
        }
    }
}

/// The percent-encoded path, and a dot.
fn file_prefix(port_path: &str) -> String {
    let escape = |byte: u8| match byte {
        b'-' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    port_path.bytes().map(escape).chain([".".into()]).collect()
}
