use std::{path::Path, process::Stdio, time::Duration};

use tokio::process::Command;

const PATIENCE: Duration = Duration::from_secs(10);

/// Whether a time service vouches for this host's clock. If none can be asked, it does not.
pub(crate) async fn is_synchronised() -> bool {
    // It reports the kernel's flag, whichever of timesyncd, chrony and ntpd maintains that.
    let mut command = Command::new("timedatectl");
    command
        .args(["show", "--property=NTPSynchronized", "--value"])
        .stdin(Stdio::null())
        .kill_on_drop(true);
    match tokio::time::timeout(PATIENCE, command.output()).await {
        Ok(Ok(output)) if output.status.success() => output.stdout.trim_ascii() == b"yes",
        _ => Path::new("/run/systemd/timesync/synchronized").exists(),
    }
}
