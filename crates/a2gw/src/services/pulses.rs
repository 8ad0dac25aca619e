//! Checks that the releases of pulses can be recorded, so that a problem shows before the first
//! pulse is refused, and its alarm clears once it is fixed.

use std::path::{Path, PathBuf};
use std::{fs, io};

use a2gw_core::Gateway;
use a2gw_util::files::in_background;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{RETRY, Service, ServiceFuture, Stage, until};

#[derive(Default)]
pub(super) struct Pulses;

impl Service for Pulses {
    const NAME: &str = "pulses";
    const STAGE: Stage = Stage::Forwarder;
    type Settings = PathBuf;

    fn settings(config: &Config) -> Option<PathBuf> {
        config.pulse_folder.clone()
    }

    fn start(
        &mut self,
        folder: Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        until(stop, watch(folder, gateway.clone()))
    }
}

async fn watch(folder: PathBuf, gateway: Gateway) {
    let health = gateway.health(Pulses::NAME);
    let (mut retry, mut must_probe) = (RETRY, true);
    loop {
        let path = folder.clone();
        let check = move || if must_probe || !path.is_dir() { probe(&path) } else { Ok(()) };
        match in_background(check).await {
            Ok(()) => health.working(),
            Err(error) => health.broken(format!(
                "pulses are refused, as their releases cannot be recorded in {}: {error}; free \
                 some space, or set `data_dir` to a folder that this user may write",
                folder.display()
            )),
        }
        retry.wait().await;
        // Each probe is a write to the SD card, so a working folder is left alone until a pulse fails.
        must_probe = !health.report().working;
    }
}

fn probe(folder: &Path) -> io::Result<()> {
    let file = folder.join(".writable");
    fs::create_dir_all(folder)?;
    fs::write(&file, "")?;
    fs::remove_file(&file)
}
