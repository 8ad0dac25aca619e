//! Tells a serial port from any other file or device, without opening it. Opening a watchdog, for
//! example, would restart the machine.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Component, Path};

use a2gw_drivers::Endpoint;
use nix::sys::stat::{major, minor};

/// Accepts a device server, a serial port, and the name of an adapter that is not plugged in.
pub(crate) fn check(path: &str) -> Result<(), String> {
    let endpoint: Endpoint = path.parse()?;
    let Endpoint::Serial(path) = &endpoint else { return Ok(()) };
    let is_serial = match path.canonicalize() {
        Ok(real) => is_serial_device(&real),
        Err(_) => has_serial_name(path) || is_adapter_link(path),
    };
    if is_serial {
        return Ok(());
    }
    Err(endpoint.likely_mistake().unwrap_or_else(|| {
        "is not a serial port; give a device such as \"/dev/ttyUSB0\", or a device server such as \
         \"tcp://host:4001\""
            .into()
    }))
}

fn is_serial_device(path: &Path) -> bool {
    let Ok(file) = path.metadata() else { return false };
    // A container may have the port under any name. A terminal with hardware behind it is a port.
    let sysfs = format!("/sys/dev/char/{}:{}", major(file.rdev()), minor(file.rdev()));
    let sysfs = Path::new(&sysfs);
    let is_terminal = sysfs.join("subsystem").read_link().is_ok_and(|class| class.ends_with("tty"));
    file.file_type().is_char_device()
        && (has_serial_name(path) || is_terminal && sysfs.join("device").exists())
}

/// `/dev/tty` and `/dev/tty1` are consoles. A pseudo-terminal may be a simulator, or socat.
fn has_serial_name(path: &Path) -> bool {
    let Some(name) = path.to_str().and_then(|path| path.strip_prefix("/dev/")) else {
        return false;
    };
    let kind = name.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_driver = |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphabetic());
    kind != name
        && (["pts/", "rfcomm", "serial"].contains(&kind)
            || kind.strip_prefix("tty").is_some_and(is_driver))
}

fn is_adapter_link(path: &Path) -> bool {
    path.starts_with("/dev/serial") && path.components().all(|part| part != Component::ParentDir)
}

#[cfg(test)]
mod tests {
    use super::check;

    #[test]
    fn only_a_serial_port_or_a_device_server_passes() {
        for port in ["/dev/ttyUSB97", "/dev/serial/by-id/usb-unplugged", "tcp://plant:4001"] {
            assert_eq!(check(port), Ok(()), "{port}");
        }
        let folder = tempfile::tempdir().unwrap();
        let link = folder.path().join("ttyUSB0");
        std::os::unix::fs::symlink("/dev/null", &link).unwrap();
        let others = ["/dev/null", "/dev/tty", "/dev/tty1", "/dev/console", "/dev/watchdog0"];
        let files = ["/dev/serial/../sda", "/etc/passwd", "missing", link.to_str().unwrap()];
        for other in others.into_iter().chain(files) {
            assert!(check(other).unwrap_err().contains("not a serial port"), "{other}");
        }
        assert!(check("COM3").unwrap_err().contains("Windows"));
    }
}
