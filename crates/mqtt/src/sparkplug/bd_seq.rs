//! The number by which a host pairs a death with its birth. It outlives the process, as the will of
//! a gateway that has lost power can arrive after its next birth.

use std::path::Path;

use crate::state_file::StateFile;

pub(super) struct BdSeq {
    /// It holds the number of the latest CONNECT, in decimal.
    file: StateFile,
    latest: Option<u8>,
    is_used: bool,
}

impl BdSeq {
    pub(super) async fn load(data_dir: &Path) -> Self {
        let consequence = "a restart may repeat Sparkplug's bdSeq";
        let file = StateFile::new(Some(data_dir), "sparkplug.bdseq", consequence);
        let latest = file.load().await.and_then(|text| text.trim().parse().ok());
        Self { file, latest, is_used: true }
    }

    /// The number for the next CONNECT.
    pub(super) async fn take(&mut self) -> u8 {
        let number = self.latest.map_or(0, |latest| latest.wrapping_add(self.is_used.into()));
        self.is_used = true;
        if self.latest.replace(number) != Some(number) {
            self.file.save(format!("{number}\n")).await;
        }
        number
    }

    /// No CONNECT has been sent with the number, so an outage neither skips one nor wears the disk.
    pub(super) fn mark_unused(&mut self) {
        self.is_used = false;
    }
}
