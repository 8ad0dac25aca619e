//! Ties a port to one USB adapter. Linux numbers `ttyUSB0` and `ttyUSB1` in the order in which it
//! finds them, so after a reboot or a replug a path can lead to another controller.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use a2gw_util::files;

/// This folder has a symlink for each character device, named `MAJOR:MINOR`.
const SYSFS_CHAR_DEVICES: &str = "/sys/dev/char";

/// Describes the USB adapter behind a device. `None` for any other kind of port.
pub(super) fn identify(device: &Path) -> Option<String> {
    let number = fs::metadata(device).ok()?.rdev();
    let (major, minor) = (number >> 8 & 0xFFF, number & 0xFF | number >> 12 & 0xFFF00);
    describe(&Path::new(SYSFS_CHAR_DEVICES).join(format!("{major}:{minor}")).canonicalize().ok()?)
}

/// `tty` is the device's folder in sysfs, which lies below those of its interface and its adapter.
fn describe(tty: &Path) -> Option<String> {
    let read = |folder: &Path, name: &str| {
        let text = String::from_utf8_lossy(&fs::read(folder.join(name)).ok()?).into_owned();
        Some(text.trim().replace(char::is_control, " "))
    };
    // Take the nearest USB device, as the hub above an adapter has a serial number too.
    let usb = tty.ancestors().find(|folder| folder.join("idVendor").exists())?;
    let model = format!("{}:{}", read(usb, "idVendor")?, read(usb, "idProduct")?);
    let mut description = match read(usb, "serial") {
        Some(serial) => format!("{model} with the serial number {serial}"),
        None => format!("{model} with no serial number"),
    };
    // The lines of a multi-port adapter share its serial number.
    for (name, label) in [("bInterfaceNumber", "interface"), ("port_number", "line")] {
        let number = tty.ancestors().find_map(|folder| read(folder, name));
        if let Some(number) = number.filter(|number| number.chars().any(|digit| digit != '0')) {
            description += &format!(", {label} {number}");
        }
    }
    Some(description)
}

/// The adapter that a port was first opened on. Its file has two lines: the path and the adapter.
pub(super) struct AdapterRecord {
    file: Option<PathBuf>,
    /// The adapter as remembered in memory, in case the file is lost or cannot be written.
    known: Option<String>,
    /// Whether the user has been told to delete the file. Only then does a missing file mean that
    /// the user accepts the new adapter.
    has_asked_for_deletion: bool,
}

impl AdapterRecord {
    pub(super) fn new(file: Option<PathBuf>) -> Self {
        Self { file, known: None, has_asked_for_deletion: false }
    }

    /// Fails if `found` is not the recorded adapter, with a message that says what to do. This does
    /// blocking file I/O.
    pub(super) fn check(&mut self, path: &str, found: &str) -> Result<(), String> {
        let stored = self.stored(path);
        let has_user_deleted_file = stored.is_none() && self.has_asked_for_deletion;
        let known = self.known.clone().filter(|_| !has_user_deleted_file);
        let expected = stored.clone().or(known).unwrap_or(found.into());
        let is_saved = stored.is_some() || self.save(path, &expected);
        self.known = Some(expected.clone());
        self.has_asked_for_deletion = is_saved && expected != found;
        if expected == found {
            return Ok(());
        }
        let how_to_accept = match self.file.as_ref().filter(|_| is_saved) {
            Some(file) => format!("delete {}", file.display()),
            None => "restart the gateway".into(),
        };
        Err(format!(
            "{path} is now another USB adapter, which may lead to another machine: it is {found}, \
             and was {expected}. If adapters have swapped names, set `path` to a name that \
             `a2gw scan` lists. If you have replaced the adapter, {how_to_accept}"
        ))
    }

    /// The adapter in the file. A record for another path is ignored: whoever changed `path` has
    /// chosen the adapter.
    fn stored(&self, path: &str) -> Option<String> {
        let own = self.file.as_ref()?;
        let read = |file: &Path| {
            let text = fs::read_to_string(file).ok()?;
            Some(text.strip_prefix(path)?.strip_prefix('\n')?.strip_suffix('\n')?.to_owned())
        };
        if !own.exists() {
            // The port may have been renamed. If so, move the record from its old name.
            let mut files = own.parent()?.read_dir().ok()?.flatten().map(|entry| entry.path());
            let old = files.find(|file| read(file).is_some())?;
            if fs::rename(&old, own).is_err() {
                return read(&old);
            }
        }
        read(own)
    }

    /// Returns whether the file has been written.
    fn save(&self, path: &str, adapter: &str) -> bool {
        let Some(file) = &self.file else { return false };
        let saved = files::save(file, format!("{path}\n{adapter}\n").as_bytes(), 0o644);
        match &saved {
            Ok(()) => tracing::info!("{path} is the USB adapter {adapter}"),
            // Warn only once, as a refused port is retried every second.
            Err(_) if self.known.is_some() => {}
            Err(error) => tracing::warn!(
                "cannot write {}: {error}; a swap of adapters across a restart will not be noticed",
                file.display()
            ),
        }
        saved.is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_adapter_is_known_by_its_own_serial_number_and_its_line() {
        let root = tempfile::tempdir().unwrap();
        let hub = root.path().join("usb1");
        let tty = hub.join("1-2/1-2:1.1/ttyUSB1/tty/ttyUSB1");
        fs::create_dir_all(&tty).unwrap();
        let put = |name: &str, text: &str| fs::write(hub.join(name), format!("{text}\n")).unwrap();
        assert_eq!(describe(&tty), None);
        put("idVendor", "1d6b");
        put("serial", "0000:00:14.0");
        put("1-2/idVendor", "0403");
        put("1-2/idProduct", "6010");
        put("1-2/1-2:1.1/ttyUSB1/port_number", "0");
        assert_eq!(describe(&tty).unwrap(), "0403:6010 with no serial number");
        put("1-2/serial", "FT4X");
        put("1-2/1-2:1.1/bInterfaceNumber", "01");
        assert_eq!(describe(&tty).unwrap(), "0403:6010 with the serial number FT4X, interface 01");
    }

    #[test]
    fn another_adapter_is_refused_until_the_user_accepts_it() {
        let folder = tempfile::tempdir().unwrap();
        let start = |port| AdapterRecord::new(Some(folder.path().join(port)));
        let file = folder.path().join("cellar");
        start("cellar").check("/dev/ttyUSB0", "A").unwrap();

        let mut restarted = start("cellar");
        let refusal = restarted.check("/dev/ttyUSB0", "B").unwrap_err();
        assert!(refusal.contains("it is B, and was A"), "{refusal}");
        assert!(refusal.ends_with(&format!("delete {}", file.display())), "{refusal}");
        restarted.check("/dev/ttyUSB0", "A").unwrap();

        // A file that was lost before the swap does not mean that the user accepts it.
        fs::remove_file(&file).unwrap();
        restarted.check("/dev/ttyUSB0", "B").unwrap_err();
        restarted.check("/dev/ttyUSB0", "B").unwrap_err();
        fs::remove_file(&file).unwrap();
        restarted.check("/dev/ttyUSB0", "B").unwrap();
        restarted.check("/dev/ttyUSB0", "A").unwrap_err();
    }

    #[test]
    fn the_record_follows_a_renamed_port_and_yields_to_a_new_path() {
        let folder = tempfile::tempdir().unwrap();
        let check = |port, path, found| {
            AdapterRecord::new(Some(folder.path().join(port))).check(path, found)
        };
        check("cellar", "/dev/ttyUSB0", "A").unwrap();
        check("roof", "/dev/ttyUSB1", "B").unwrap();
        check("basement", "/dev/ttyUSB0", "B").unwrap_err();
        check("basement", "/dev/ttyUSB1", "A").unwrap();
        check("roof", "/dev/ttyUSB0", "B").unwrap();
    }

    #[test]
    fn with_an_unwritable_folder_the_port_works_and_a_swap_is_still_noticed() {
        let not_a_folder = tempfile::NamedTempFile::new().unwrap();
        let mut record = AdapterRecord::new(Some(not_a_folder.path().join("cellar")));
        record.check("/dev/ttyUSB0", "A").unwrap();
        for _ in 0..2 {
            assert!(
                record.check("/dev/ttyUSB0", "B").unwrap_err().ends_with("restart the gateway")
            );
        }
    }
}
