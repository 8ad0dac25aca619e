//! The serial ports of this machine.

use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The first names an adapter by its serial number, and the second by the USB socket that it is in.
const STABLE_FOLDERS: [&str; 2] = ["/dev/serial/by-id", "/dev/serial/by-path"];

/// A serial port, under its most stable name.
#[derive(serde::Serialize)]
pub(crate) struct SerialPort {
    path: PathBuf,
    /// The device that `path` leads to at present, if it is a link.
    device: Option<PathBuf>,
}

impl fmt::Display for SerialPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)?;
        self.device.iter().try_for_each(|device| write!(f, "  (now {})", device.display()))
    }
}

pub(crate) fn available() -> Vec<SerialPort> {
    let devices = tokio_serial::available_ports().unwrap_or_default();
    let devices = devices.into_iter().map(|port| {
        Path::new("/dev").join(Path::new(&port.port_name).file_name().unwrap_or_default())
    });
    describe(devices.filter(|device| device.exists()).collect(), &STABLE_FOLDERS.map(Path::new))
}

pub(super) fn list() -> io::Result<()> {
    let lines = available();
    let advice = if lines.is_empty() {
        "There is no serial port. Plug an adapter in, or try `a2gw simulate --pty /tmp/alpha2`."
    } else {
        "Scan one of these with `a2gw scan PORT`:"
    };
    writeln!(io::stderr(), "{advice}")?;
    lines.iter().try_for_each(|line| writeln!(io::stdout(), "{line}"))
}

/// Advice to use a stable name, if `path` depends on the order in which adapters are plugged in.
pub(crate) fn advice(path: &str) -> Option<String> {
    let is_numbered = ["/dev/ttyUSB", "/dev/ttyACM"]
        .iter()
        .any(|start| path.strip_prefix(start).is_some_and(|number| number.parse::<u32>().is_ok()));
    is_numbered.then(|| advise(Path::new(path), STABLE_FOLDERS.map(Path::new)))
}

pub(super) fn advise(device: &Path, stable_folders: [&Path; 2]) -> String {
    let [by_id, by_path] = stable_folders.map(|folder| {
        let leads_there = |link: &PathBuf| link.canonicalize().is_ok_and(|real| real == device);
        let link = links_in(folder).into_iter().find(leads_there);
        link.map_or(format!("its name in {}", folder.display()), |link| link.display().to_string())
    });
    format!(
        "{} can be another adapter after a reboot or a replug. Set `path` to {by_id}, or, \
         if the adapter has no serial number, to {by_path}.",
        device.display()
    )
}

fn links_in(folder: &Path) -> Vec<PathBuf> {
    let mut links: Vec<_> =
        folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    links.sort();
    links
}

/// Lists each device once, under a name that survives a replug if it has one.
pub(super) fn describe(mut devices: Vec<PathBuf>, stable_folders: &[&Path]) -> Vec<SerialPort> {
    let mut named = Vec::new();
    let mut ports = Vec::new();
    for folder in stable_folders {
        for link in links_in(folder) {
            if let Some(device) = link.canonicalize().ok().filter(|device| !named.contains(device))
            {
                ports.push(SerialPort { path: link, device: Some(device.clone()) });
                named.push(device);
            }
        }
    }
    devices.sort();
    devices.retain(|device| !named.contains(device));
    ports.extend(devices.into_iter().map(|path| SerialPort { path, device: None }));
    ports
}
