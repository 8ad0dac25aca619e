//! What the gateway tells systemd. Under any other parent, none of this does anything.

use std::time::Duration;

use a2gw_core::{Gateway, Status};
use sd_notify::NotifyState;

const CHECK_EVERY: Duration = Duration::from_secs(5);

pub(crate) fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::debug!(%error, "cannot notify systemd");
    }
}

/// Updates the unit's status line, and feeds its watchdog, for ever.
pub(crate) async fn report(gateway: Gateway) {
    let watchdog = sd_notify::watchdog_enabled();
    let (mut last_status, mut last_stuck) = (String::new(), None);
    loop {
        let stuck = gateway.stuck_port();
        if let Some(port) = stuck.as_ref().filter(|_| last_stuck != stuck) {
            tracing::error!(%port, "the port is stuck; check its adapter and `data_dir`, and restart");
        } else if stuck.is_none() && watchdog.is_some() {
            notify(NotifyState::Watchdog);
        }
        let status = match &stuck {
            Some(port) => format!("port {port} is stuck"),
            None => {
                let devices = gateway.devices();
                let online = devices.iter().filter(|device| device.status() == Status::Online);
                format!("{} of {} devices online", online.count(), devices.len())
            }
        };
        if status != last_status {
            notify(NotifyState::Status(&status));
        }
        (last_status, last_stuck) = (status, stuck);
        tokio::time::sleep(watchdog.map_or(CHECK_EVERY, |limit| CHECK_EVERY.min(limit / 4))).await;
    }
}
