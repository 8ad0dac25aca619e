//! What the gateway tells systemd. Under any other parent, none of this does anything.

use std::time::Duration;

use a2gw_core::{Gateway, Status};
use sd_notify::NotifyState;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage, until};

const CHECK_EVERY: Duration = Duration::from_secs(5);

pub(crate) fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::debug!(%error, "cannot notify systemd");
    }
}

/// Keeps the unit's status line current, and feeds its watchdog while no port is stuck.
#[derive(Default)]
pub(super) struct Watchdog;

impl Service for Watchdog {
    const NAME: &str = "watchdog";
    const STAGE: Stage = Stage::Frontend;
    const IS_COMPONENT: bool = false;
    type Settings = ();

    fn settings(_: &Config) -> Option<()> {
        Some(())
    }

    fn start(
        &mut self,
        (): Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        until(stop, report(gateway.clone()))
    }
}

async fn report(gateway: Gateway) {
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
