use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tokio_serial::{SerialPort, SerialStream};

use crate::Line;

/// A pseudo-terminal that a master opens as if it were a serial port, through a symbolic link.
/// Dropping it is like unplugging a USB adapter: the master sees a hang-up, and the link goes.
#[derive(Debug)]
pub struct Pty {
    ours: SerialStream,
    /// Held open, so that our end sees no hang-up between one master and the next.
    _theirs: SerialStream,
    device: PathBuf,
    link: PathBuf,
}

impl Pty {
    /// Makes a pseudo-terminal and points `link` at it. It replaces only a link that was left over.
    pub fn create(link: &Path) -> io::Result<Self> {
        let (ours, theirs) = SerialStream::pair()?;
        let device = PathBuf::from(theirs.name().ok_or(io::ErrorKind::NotFound)?);
        if link.read_link().is_ok_and(|target| is_left_over(link, &target, &device)) {
            std::fs::remove_file(link)?;
        }
        std::os::unix::fs::symlink(&device, link)?;
        Ok(Self { ours, _theirs: theirs, device, link: link.to_owned() })
    }

    /// Our end, for another kind of simulator.
    pub fn stream(&mut self) -> &mut SerialStream {
        &mut self.ours
    }

    /// Serves a line to whoever opens the link, until the pseudo-terminal fails.
    pub async fn serve(mut self, line: Line) -> io::Result<()> {
        line.serve(&mut self.ours).await
    }
}

/// The number of a pseudo-terminal is reused, so one that is younger than the link is not its own.
fn is_left_over(link: &Path, target: &Path, ours: &Path) -> bool {
    let made = |path: &Path| path.symlink_metadata().map(|m| (m.ctime(), m.ctime_nsec())).ok();
    let is_gone = target == ours || made(target).is_none_or(|target| Some(target) > made(link));
    target.parent() == ours.parent() && is_gone
}

impl Drop for Pty {
    fn drop(&mut self) {
        if self.link.read_link().is_ok_and(|target| target == self.device) {
            // A link that stays behind is replaced at the next start.
            let _ = std::fs::remove_file(&self.link);
        }
    }
}
