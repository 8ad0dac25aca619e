//! Sets the clocks of the devices that have `clock_sync`.

use std::{path::Path, process::Stdio, time::Duration};

use a2gw_core::{Gateway, Name};
use tokio::{process::Command, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage, until};

const TIMEDATECTL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct ClockSync {
    /// The gateway's generation when the task took its devices.
    generation: u64,
}

impl Service for ClockSync {
    const NAME: &str = "clock_sync";
    const STAGE: Stage = Stage::Frontend;
    const IS_COMPONENT: bool = false;
    type Settings = Vec<(Name, Duration)>;

    fn settings(config: &Config) -> Option<Self::Settings> {
        Some(config.clock_syncs.clone()).filter(|devices| !devices.is_empty())
    }

    fn start(
        &mut self,
        devices: Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        self.generation = gateway.generation();
        let syncs = devices.into_iter().filter_map(|(name, tolerance)| {
            let device = gateway.find_device(&name)?;
            Some(gateway.clone().sync_clock(device, tolerance, host_clock_is_synchronised))
        });
        let syncs: JoinSet<()> = syncs.collect();
        until(stop, async {
            syncs.join_all().await;
        })
    }

    /// A restart forgets when a clock was last set, so it is made only if devices were replaced.
    async fn after_reload(&mut self, _: &Config, gateway: &Gateway) -> bool {
        gateway.generation() != self.generation
    }
}

/// Returns false if that cannot be found out.
async fn host_clock_is_synchronised() -> bool {
    // timedatectl shows the kernel's flag, which timesyncd, chrony and ntpd all maintain.
    let mut command = Command::new("timedatectl");
    command
        .args(["show", "--property=NTPSynchronized", "--value"])
        .stdin(Stdio::null())
        .kill_on_drop(true);
    match tokio::time::timeout(TIMEDATECTL_TIMEOUT, command.output()).await {
        Ok(Ok(output)) if output.status.success() => output.stdout.trim_ascii() == b"yes",
        _ => Path::new("/run/systemd/timesync/synchronized").exists(),
    }
}
