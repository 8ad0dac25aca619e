//! `bdSeq`, the number by which a host pairs an NDEATH with its NBIRTH. It is kept on disk, as the will
//! of a gateway that has lost power can arrive after that gateway's next NBIRTH.

use std::path::Path;

use crate::state_file::StateFile;

pub(super) struct BdSeq {
    /// Holds `latest`, in decimal.
    file: StateFile,
    latest: Option<u8>,
    /// Whether a CONNECT may have been sent with `latest`.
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

    /// Call this if no CONNECT was sent with the number. The next attempt then reuses it, so that an
    /// outage neither skips numbers nor wears out the disk.
    pub(super) fn mark_unused(&mut self) {
        self.is_used = false;
    }
}
