//! What the gateway tells systemd. Under any other parent, none of this does anything.

use std::time::Duration;

use a2gw_core::{Gateway, Status};
use sd_notify::NotifyState;

const LOOK_EVERY: Duration = Duration::from_secs(5);

pub(super) fn tell(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::debug!(%error, "cannot notify systemd");
    }
}

/// Keeps the service's status line current, and feeds its watchdog while no port is stuck.
pub(super) async fn report(gateway: Gateway) {
    let watchdog = sd_notify::watchdog_enabled();
    let (mut told, mut logged) = (String::new(), None);
    loop {
        let stuck = gateway.stuck_port();
        if let Some(port) = stuck.as_ref().filter(|_| logged != stuck) {
            tracing::error!(%port, "the port is stuck; check its adapter and `data_dir`, and restart");
        } else if stuck.is_none() && watchdog.is_some() {
            tell(NotifyState::Watchdog);
        }
        let status = match &stuck {
            Some(port) => format!("port {port} is stuck"),
            None => {
                let devices = gateway.devices();
                let online = devices.iter().filter(|device| device.status() == Status::Online);
                format!("{} of {} devices online", online.count(), devices.len())
            }
        };
        if status != told {
            tell(NotifyState::Status(&status));
        }
        (told, logged) = (status, stuck);
        tokio::time::sleep(watchdog.map_or(LOOK_EVERY, |limit| LOOK_EVERY.min(limit / 4))).await;
    }
}
