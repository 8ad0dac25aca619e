//! The gateway's own tasks, which have no configuration and always run.

use a2gw_core::Gateway;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage, until};
use crate::logging;

/// Marks cached values stale as they age.
#[derive(Default)]
pub(super) struct Staleness;

impl Service for Staleness {
    const NAME: &str = "staleness";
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
        until(stop, gateway.clone().mark_stale_values())
    }
}

/// Raises and clears the alarms.
#[derive(Default)]
pub(super) struct Alarms;

impl Service for Alarms {
    const NAME: &str = "alarms";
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
        // The watcher ends by itself when the gateway stops.
        let watching = gateway.clone().watch_alarms();
        Box::pin(async move {
            watching.await;
            stop.cancelled().await;
        })
    }
}

/// Reports the log lines that had to be dropped.
#[derive(Default)]
pub(super) struct LogLosses;

impl Service for LogLosses {
    const NAME: &str = "log";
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
        until(stop, logging::report_losses(gateway.clone()))
    }
}
