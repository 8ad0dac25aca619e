//! The releases that a port owes: a pulse's bit that has been set has to be reset, come what may.
//!
//! Each is an empty file in a folder, so that it is recorded in one step and outlives the process.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::{io, sync::Arc, time::Duration};

use crate::{Gateway, Tag};
use a2gw_util::files::sync_folder_of;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub(super) struct Release {
    pub(super) station: usize,
    pub(super) tag: Arc<Tag>,
    pub(super) due: Duration,
    /// How often it could not be sent.
    pub(super) failures: u32,
    file: Option<PathBuf>,
}

#[derive(Debug)]
pub(super) struct Releases {
    folder: Option<PathBuf>,
    /// The start of this port's file names. A port's path tells its machines better than its name.
    prefix: String,
    owed: Vec<Release>,
}

impl Releases {
    pub(super) fn new(folder: Option<PathBuf>, port_path: &str) -> Self {
        Self { folder, prefix: file_prefix(port_path), owed: Vec::new() }
    }

    /// The files that an earlier run has left for this port.
    pub(super) async fn left_over(&self) -> Vec<PathBuf> {
        let (Some(folder), prefix) = (self.folder.clone(), self.prefix.clone()) else {
            return Vec::new();
        };
        let listing = off_thread(move || {
            let ours = folder.read_dir()?.flatten();
            let ours =
                ours.filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix));
            Ok(ours.map(|entry| entry.path()).collect())
        });
        listing.await.unwrap_or_default()
    }

    pub(super) fn file(&self, station_number: u8, tag: &Tag) -> Option<PathBuf> {
        let name = format!("{}{station_number}.{}", self.prefix, tag.address());
        self.folder.as_ref().map(|folder| folder.join(name))
    }

    /// Takes up a release that is on record already.
    pub(super) fn resume(&mut self, station: usize, tag: &Arc<Tag>, file: Option<PathBuf>) {
        let tag = Arc::clone(tag);
        self.owed.push(Release { station, tag, due: Duration::ZERO, failures: 0, file });
    }

    /// Records a release before its press is sent. It is due at once, until it is put off.
    pub(super) async fn owe(
        &mut self,
        station: usize,
        number: u8,
        tag: &Arc<Tag>,
    ) -> io::Result<()> {
        let file = self.file(number, tag);
        if let Some(file) = file.clone() {
            off_thread(move || File::create(&file).and_then(|_| sync_folder_of(&file))).await?;
        }
        self.resume(station, tag, file);
        Ok(())
    }

    pub(super) fn put_off(&mut self, tag: &Arc<Tag>, until: Duration) {
        self.find(tag).into_iter().for_each(|release| release.due = until);
    }

    pub(super) fn failed(&mut self, tag: &Arc<Tag>, now: Duration) {
        if let Some(release) = self.find(tag) {
            release.due =
                now + (FIRST_RETRY * 2u32.pow(release.failures.min(8))).min(SLOWEST_RETRY);
            release.failures = release.failures.saturating_add(1);
        }
    }

    pub(super) async fn settle(&mut self, tag: &Arc<Tag>) {
        let file = self.find(tag).and_then(|release| release.file.take());
        self.owed.retain(|release| !Arc::ptr_eq(&release.tag, tag));
        // A file that comes back after a power cut only costs one more release, so none is synced.
        if let Some(file) = file
            && let Err(error) = off_thread(move || fs::remove_file(file)).await
        {
            tracing::warn!(%error, "cannot remove the record of a release from `data_dir`");
        }
    }

    pub(super) fn all(&self) -> &[Release] {
        &self.owed
    }

    fn find(&mut self, tag: &Arc<Tag>) -> Option<&mut Release> {
        self.owed.iter_mut().find(|release| Arc::ptr_eq(&release.tag, tag))
    }
}

impl Gateway {
    /// Reports the releases in `folder` that no port will send, as none has their path.
    pub fn warn_of_stray_releases(&self, folder: &Path) {
        let prefixes: Vec<_> = self.ports().iter().map(|port| file_prefix(&port.path)).collect();
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if !name.starts_with('.') && !prefixes.iter().any(|ours| name.starts_with(ours)) {
                tracing::error!(
                    "a release is owed on a path that no port has any more; check that the bit is \
                     off, and delete {}",
                    entry.path().display()
                );
            }
        }
    }
}

fn file_prefix(port_path: &str) -> String {
    let escape = |byte: u8| match byte {
        b'-' | b'_' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    port_path.bytes().map(escape).chain([".".into()]).collect()
}

/// An SD card can take a second over this, which other ports must not feel.
async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
