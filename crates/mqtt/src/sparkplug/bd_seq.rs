//! The number by which a host pairs a death with its birth. It outlives the process, as the will of
//! a gateway that has lost power can arrive after its next birth.

use std::fs;
use std::path::{Path, PathBuf};

use a2gw_core::save_file;

pub(super) struct BdSeq {
    /// It holds the number of the latest CONNECT, in decimal.
    path: PathBuf,
    latest: Option<u8>,
    is_spent: bool,
    has_warned: bool,
}

impl BdSeq {
    pub(super) fn load(data_dir: &Path) -> Self {
        let path = data_dir.join("sparkplug.bdseq");
        let latest = fs::read_to_string(&path).ok().and_then(|text| text.trim().parse().ok());
        Self { path, latest, is_spent: true, has_warned: false }
    }

    /// The number for the next CONNECT.
    pub(super) async fn take(&mut self) -> u8 {
        let number = self.latest.map_or(0, |latest| latest.wrapping_add(self.is_spent.into()));
        self.is_spent = true;
        if self.latest.replace(number) != Some(number) {
            let path = self.path.clone();
            let saved = tokio::task::spawn_blocking(move || {
                save_file(&path, format!("{number}\n").as_bytes(), 0o644)
            })
            .await;
            if let Ok(Err(error)) = saved
                && !std::mem::replace(&mut self.has_warned, true)
            {
                let path = self.path.display();
                tracing::warn!(
                    "Sparkplug: cannot write {path}: {error}; a restart may repeat a bdSeq"
                );
            }
        }
        number
    }

    /// No CONNECT has been sent with the number, so an outage neither skips one nor wears the disk.
    pub(super) fn give_back(&mut self) {
        self.is_spent = false;
    }
}
