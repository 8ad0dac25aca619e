//! Finds out before the first pulse whether releases can be recorded, and when they can again.

use std::path::{Path, PathBuf};
use std::{fs, io, iter};

use a2gw_core::Gateway;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::tasks::RETRY_EVERY;

pub(super) async fn watch(folder: PathBuf, gateway: Gateway) {
    let health = gateway.health("pulses");
    for is_first in iter::once(true).chain(iter::repeat(false)) {
        let (place, is_in_doubt) = (folder.clone(), is_first || !health.report().working);
        // A probe wears an SD card, so a folder that works is left alone until a pulse fails.
        let look = move || if is_in_doubt || !place.is_dir() { probe(&place) } else { Ok(()) };
        match spawn_blocking(look).await.unwrap_or_else(|error| Err(error.into())) {
            Ok(()) => health.working(),
            Err(error) => health.broken(format!(
                "pulses are refused, as their releases cannot be recorded in {}: {error}; free \
                 some space, or set `data_dir` to a folder that this user may write",
                folder.display()
            )),
        }
        sleep(RETRY_EVERY).await;
    }
}

fn probe(folder: &Path) -> io::Result<()> {
    let file = folder.join(".writable");
    fs::create_dir_all(folder)?;
    fs::write(&file, "")?;
    fs::remove_file(&file)
}
