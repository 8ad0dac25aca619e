//! Reads the configuration's file, and replaces it unless someone else has changed it.

use std::fs::{self, Metadata, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::{thread, time::Duration};

use a2gw_util::{files, text};
use nix::unistd::{AccessFlags, access};
use parking_lot::Mutex;
use tempfile::NamedTempFile;

/// An editor's parser takes a hundred times a file's size in memory.
const MAX_MEGABYTES: u64 = 1;
pub(super) const MAX_BYTES: usize = MAX_MEGABYTES as usize * 1_000_000;
/// A file that has changed counts as completely written once it has stayed the same for this long.
const SETTLING_TIME: Duration = Duration::from_millis(200);
const MAX_SETTLING_ROUNDS: usize = 10;
const BYTE_ORDER_MARK: &str = "\u{FEFF}";

pub(super) struct ConfigFile {
    path: PathBuf,
    /// A version is a keyed hash. With a plain one, a client could guess the file's passwords.
    hasher: RandomState,
    /// It goes into the version, or saving the right guess would bring the old version back.
    saves: AtomicU64,
    /// The last version that is known to have been written completely.
    settled: Mutex<String>,
}

/// The file at one moment.
pub(super) struct Snapshot {
    /// `None` if there is no file.
    bytes: Option<Vec<u8>>,
    /// With `\n` between its lines, and with its secrets.
    pub(super) text: String,
    /// The ETag, in its quotes.
    pub(super) version: String,
}

impl Snapshot {
    pub(super) fn exists(&self) -> bool {
        self.bytes.is_some()
    }

    /// `text` with this file's line endings and byte-order mark.
    fn encode(&self, text: &str) -> Vec<u8> {
        let old = self.bytes.as_deref().unwrap_or_default();
        let mark = if old.starts_with(BYTE_ORDER_MARK.as_bytes()) { BYTE_ORDER_MARK } else { "" };
        let has_crlf = old.windows(2).any(|pair| pair == b"\r\n");
        format!("{mark}{}", text.replace('\n', if has_crlf { "\r\n" } else { "\n" })).into()
    }
}

#[derive(Debug)]
pub(super) enum NotReplaced {
    /// The file is no longer the snapshot.
    Changed,
    /// The cause, and what to do.
    Failed(String),
}

impl ConfigFile {
    pub(super) fn new(path: PathBuf) -> Self {
        Self {
            path,
            hasher: RandomState::new(),
            saves: AtomicU64::new(0),
            settled: Mutex::default(),
        }
    }

    /// It blocks while the file is being written.
    pub(super) fn read(&self) -> Result<Snapshot, String> {
        self.read_settled(|| thread::sleep(SETTLING_TIME))
    }

    /// Many editors empty a file and then fill it. Merged into a draft, the half-written file would
    /// look as if most of its keys had been removed.
    fn read_settled(&self, mut wait: impl FnMut()) -> Result<Snapshot, String> {
        let mut snapshot = self.read_once()?;
        let mut earlier = self.settled.lock().clone();
        for _ in 0..MAX_SETTLING_ROUNDS {
            if snapshot.version == earlier {
                self.settled.lock().clone_from(&snapshot.version);
                return Ok(snapshot);
            }
            wait();
            earlier = std::mem::replace(&mut snapshot, self.read_once()?).version;
        }
        Err(format!("{} keeps changing; try again once it has been written", self.path.display()))
    }

    fn read_once(&self) -> Result<Snapshot, String> {
        let of_file = |why| format!("{} {why}", self.path.display());
        let bytes = match self.path.metadata() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Ok(file) if file.len() > MAX_BYTES as u64 => {
                let fix = "edit it by hand, or move its tags to a `tags_file`";
                return Err(of_file(format!("is over {MAX_MEGABYTES} MB; {fix}")));
            }
            _ => Some(text::read_bytes(&self.path, MAX_MEGABYTES).map_err(of_file)?),
        };
        let text = text::decode(bytes.as_deref().unwrap_or_default()).map_err(of_file)?.text;
        Ok(Snapshot { version: self.version_of(bytes.as_deref()), bytes, text })
    }

    fn version_of(&self, bytes: Option<&[u8]>) -> String {
        format!("\"{:016x}\"", self.hasher.hash_one((bytes, self.saves.load(Ordering::Relaxed))))
    }

    /// Says why a save would fail, where that can be told beforehand.
    pub(super) fn check_writable(&self) -> Result<(), String> {
        let path = self.real_path();
        let check = |path: &Path| access(path, AccessFlags::W_OK).map_err(io::Error::from);
        // Renaming would succeed over a read-only file, but whoever made it so has meant it.
        let of_file = if path.exists() { check(&path) } else { Ok(()) };
        of_file.and_then(|()| check(files::folder_of(&path))).map_err(|error| self.explain(&error))
    }

    /// Keeps the `old` file as `NAME.bak`. A power cut leaves either the old file or the new one,
    /// and an error leaves the old one. Returns the new version.
    pub(super) fn replace(
        &self,
        old: &Snapshot,
        text: &str,
        has_secrets: bool,
    ) -> Result<String, NotReplaced> {
        // Saving the same text again must not cost the previous version.
        let bytes = if text == old.text {
            old.bytes.clone()
        } else {
            Some(self.write(old, text, has_secrets)?)
        };
        self.saves.fetch_add(1, Ordering::Relaxed);
        let version = self.version_of(bytes.as_deref());
        self.settled.lock().clone_from(&version);
        Ok(version)
    }

    fn write(&self, old: &Snapshot, text: &str, has_secrets: bool) -> Result<Vec<u8>, NotReplaced> {
        self.check_writable().map_err(NotReplaced::Failed)?;
        let failed = |error: io::Error| NotReplaced::Failed(self.explain(&error));
        let (path, bytes) = (self.real_path(), old.encode(text));
        if bytes.len() > MAX_BYTES {
            let why = format!(
                "the file would be over {MAX_MEGABYTES} MB; move its tags to a `tags_file`"
            );
            return Err(NotReplaced::Failed(why));
        }
        let before = path.metadata().ok();
        let stage = |bytes| stage(&path, bytes, before.as_ref(), has_secrets).map_err(failed);
        let (new, backup) = (stage(&bytes)?, old.bytes.as_deref().map(stage).transpose()?);

        // Syncing can take seconds, so this check comes after it.
        if self.read_once().map_err(NotReplaced::Failed)?.version != old.version {
            return Err(NotReplaced::Changed);
        }
        if let Some(backup) = backup {
            backup.persist(path.with_added_extension("bak")).map_err(|e| failed(e.error))?;
        }
        new.persist(&path).map_err(|error| failed(error.error))?;
        if let Err(error) = files::sync_folder_of(&path) {
            tracing::warn!("{} may not survive a power cut: {error}", path.display());
        }
        Ok(bytes)
    }

    /// If the configuration is a link, the link stays and its target is replaced.
    fn real_path(&self) -> PathBuf {
        fs::canonicalize(&self.path).unwrap_or_else(|_| self.path.clone())
    }

    fn explain(&self, error: &io::Error) -> String {
        use io::ErrorKind::{
            NotFound, QuotaExceeded, ReadOnlyFilesystem, ResourceBusy, StorageFull,
        };
        let fix = match error.kind() {
            StorageFull | QuotaExceeded => "free some space",
            NotFound => "create its folder",
            ReadOnlyFilesystem | ResourceBusy => {
                "in a container, mount its whole folder, and not read-only"
            }
            _ => "let the gateway's user write to both the file and its folder",
        };
        format!("cannot save {}: {error}; {fix}", self.path.display())
    }
}

/// Writes a file beside `path`, with the owner and the mode of the file that is there.
fn stage(
    path: &Path,
    bytes: &[u8],
    before: Option<&Metadata>,
    has_secrets: bool,
) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().prefix(".a2gw-").tempfile_in(files::folder_of(path))?;
    let mode = before.map_or(0o644, |before| before.mode() & 0o777);
    // Some file systems have neither owners nor modes, and only root can give a file away.
    let owner = |file: &Metadata| (file.uid(), file.gid());
    let ours = owner(&file.as_file().metadata()?);
    if let Some(before) = before.filter(|before| owner(before) != ours) {
        let _ = fchown(&file, None, Some(before.gid()));
        let _ = fchown(&file, Some(before.uid()), None);
    }
    let mode = if has_secrets { mode & !0o007 } else { mode };
    let _ = file.as_file().set_permissions(Permissions::from_mode(mode));
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_save_keeps_the_link_the_line_endings_the_mode_and_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let [link, real, backup] =
            ["link", "a2gw.toml", "a2gw.toml.bak"].map(|name| folder.path().join(name));
        fs::write(&real, "\u{FEFF}a = 1\r\n").unwrap();
        fs::set_permissions(&real, Permissions::from_mode(0o664)).unwrap();
        std::os::unix::fs::symlink(&real, &link).unwrap();
        let file = ConfigFile::new(link.clone());
        let old = file.read().unwrap();
        assert_eq!(old.text, "a = 1\n");

        let version = file.replace(&old, "a = 2\nb = 3\n", false).unwrap();
        assert_eq!(version, file.read().unwrap().version);
        assert_eq!(fs::read_to_string(&real).unwrap(), "\u{FEFF}a = 2\r\nb = 3\r\n");
        assert_eq!(fs::read_to_string(&backup).unwrap(), "\u{FEFF}a = 1\r\n");
        assert!(link.is_symlink());
        assert_eq!(real.metadata().unwrap().mode() & 0o777, 0o664);

        assert_ne!(file.replace(&file.read().unwrap(), "a = 2\nb = 3\n", false).unwrap(), version);
        let too_long = file.replace(&file.read().unwrap(), &"\n".repeat(600_000), false);
        assert!(matches!(too_long, Err(NotReplaced::Failed(_))));

        file.replace(&file.read().unwrap(), "password = 'x'\n", true).unwrap();
        assert_eq!(real.metadata().unwrap().mode() & 0o777, 0o660);
    }

    #[test]
    fn a_file_that_is_being_written_is_read_once_it_is_whole() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a2gw.toml");
        let file = ConfigFile::new(path.clone());
        fs::write(&path, "").unwrap();
        let mut stages = ["a = 1\n", "a = 1\nb = 2\n"].into_iter();
        let write_on = || stages.next().map_or((), |text| fs::write(&path, text).unwrap());
        assert_eq!(file.read_settled(write_on).unwrap().text, "a = 1\nb = 2\n");
        file.read_settled(|| unreachable!("a file that is unchanged needs no wait")).unwrap();

        let mut text = String::new();
        let mut never_done = || {
            text.push('#');
            fs::write(&path, &text).unwrap();
        };
        never_done();
        assert!(file.read_settled(never_done).is_err_and(|why| why.contains("keeps changing")));
    }

    #[test]
    fn an_edit_made_during_the_save_stays_and_nothing_is_left_behind() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a2gw.toml");
        let file = ConfigFile::new(path.clone());
        let missing = file.read().unwrap();
        fs::write(&path, "").unwrap();
        assert!(matches!(file.replace(&missing, "ours", false), Err(NotReplaced::Changed)));
        assert_eq!(fs::read_to_string(&path).unwrap(), "");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
