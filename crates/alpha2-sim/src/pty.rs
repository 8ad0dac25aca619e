use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tokio_serial::{SerialPort, SerialStream};

use crate::Line;

/// A pseudo-terminal that a master opens as if it were a serial port, through a symbolic link.
/// Dropping it is like unplugging a USB adapter: the master sees a hang-up, and the link is
/// removed.
#[derive(Debug)]
pub struct Pty {
    ours: SerialStream,
    /// Held open, so that our end sees no hang-up between one master and the next.
    _theirs: SerialStream,
    device: PathBuf,
    link: PathBuf,
}

impl Pty {
    /// Makes a pseudo-terminal and points `link` at it. An existing link is replaced only if it is
    /// stale.
    pub fn create(link: &Path) -> io::Result<Self> {
        let (ours, theirs) = SerialStream::pair()?;
        let device = PathBuf::from(theirs.name().ok_or(io::ErrorKind::NotFound)?);
        if link.read_link().is_ok_and(|target| is_stale_link(link, &target, &device)) {
            std::fs::remove_file(link)?;
        }
        std::os::unix::fs::symlink(&device, link)?;
        Ok(Self { ours, _theirs: theirs, device, link: link.to_owned() })
    }

    /// The simulator's end, for serving something other than a [`Line`].
    pub fn stream(&mut self) -> &mut SerialStream {
        &mut self.ours
    }

    /// Serves a line to whoever opens the link, until the pseudo-terminal fails.
    pub async fn serve(mut self, line: Line) -> io::Result<()> {
        line.serve(&mut self.ours).await
    }
}

/// Whether `link` points at a pseudo-terminal that has been closed. Their numbers are reused, so a
/// target that is newer than the link is a different pseudo-terminal.
fn is_stale_link(link: &Path, target: &Path, ours: &Path) -> bool {
    let ctime = |path: &Path| path.symlink_metadata().map(|m| (m.ctime(), m.ctime_nsec())).ok();
    let is_gone = target == ours || ctime(target).is_none_or(|target| Some(target) > ctime(link));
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
