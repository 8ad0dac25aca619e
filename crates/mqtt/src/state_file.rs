//! A small file in `data_dir`. A disk that is full, read-only or stalled never stops the service.

use std::path::{Path, PathBuf};
use std::{io, time::Duration};

use a2gw_util::files;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

const READ_TIMEOUT: Duration = Duration::from_secs(5);
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct StateFile {
    path: Option<PathBuf>,
    /// What a failure to write the file means for the user. It is added to the warning.
    consequence: &'static str,
    /// The write in progress. One that has timed out stays here until it ends.
    writing: Option<JoinHandle<io::Result<()>>>,
    is_failing: bool,
}

impl StateFile {
    pub(crate) fn new(data_dir: Option<&Path>, name: &str, consequence: &'static str) -> Self {
        let path = data_dir.map(|folder| folder.join(name));
        Self { path, consequence, writing: None, is_failing: false }
    }

    /// `None` if there is no file, or it cannot be read.
    pub(crate) async fn load(&self) -> Option<String> {
        let path = self.path.clone()?;
        let reading = files::in_background(|| std::fs::read_to_string(path));
        timeout(READ_TIMEOUT, reading).await.ok()?.ok()
    }

    /// Returns whether `text` has reached the disk.
    pub(crate) async fn save(&mut self, text: String) -> bool {
        let Some(path) = self.path.clone() else { return false };
        let shown = path.display().to_string();
        // An earlier write has to end first, as both would use the same temporary file.
        let mut result = self.finish().await;
        if self.writing.is_none() {
            self.writing = Some(spawn_blocking(move || files::save(&path, text.as_bytes(), 0o644)));
            result = self.finish().await;
        }
        let was_failing = std::mem::replace(&mut self.is_failing, result.is_err());
        match result {
            Err(error) if !was_failing => {
                tracing::warn!("cannot write {shown}: {error}; {}", self.consequence);
            }
            Ok(()) if was_failing => tracing::info!("{shown} can be written again"),
            _ => {}
        }
        !self.is_failing
    }

    async fn finish(&mut self) -> io::Result<()> {
        let Some(writing) = &mut self.writing else { return Ok(()) };
        let ended = timeout(WRITE_TIMEOUT, writing).await?;
        self.writing = None;
        ended?
    }
}
