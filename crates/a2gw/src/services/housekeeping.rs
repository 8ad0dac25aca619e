//! The gateway's own tasks, which have no configuration and always run.

use a2gw_core::Gateway;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage, until};
use crate::{logging, systemd};

/// The short form of [`Service`] for such a task.
pub(crate) trait Housekeeping: Default + 'static {
    const TASK: &str;

    fn run(gateway: Gateway) -> impl Future<Output = ()> + Send + 'static;
}

impl<T: Housekeeping> Service for T {
    const NAME: &str = T::TASK;
    const STAGE: Stage = Stage::Frontend;
    const IS_COMPONENT: bool = false;
    type Settings = ();

    fn settings(_: &Config) -> Option<()> {
        Some(())
    }

    fn start(&mut self, (): (), gateway: &Gateway, stop: CancellationToken) -> ServiceFuture {
        until(stop, T::run(gateway.clone()))
    }
}

/// Marks cached values stale as they age.
#[derive(Default)]
pub(super) struct Staleness;

impl Housekeeping for Staleness {
    const TASK: &str = "staleness";

    async fn run(gateway: Gateway) {
        gateway.mark_stale_values().await;
    }
}

/// Raises and clears the alarms.
#[derive(Default)]
pub(super) struct Alarms;

impl Housekeeping for Alarms {
    const TASK: &str = "alarms";

    async fn run(gateway: Gateway) {
        gateway.watch_alarms().await;
    }
}

/// Reports the log lines that had to be dropped.
#[derive(Default)]
pub(super) struct LogLosses;

impl Housekeeping for LogLosses {
    const TASK: &str = "log";

    async fn run(gateway: Gateway) {
        logging::report_losses(gateway).await;
    }
}

/// Keeps systemd's status line current, and feeds its watchdog while no port is stuck.
#[derive(Default)]
pub(super) struct Watchdog;

impl Housekeeping for Watchdog {
    const TASK: &str = "watchdog";

    async fn run(gateway: Gateway) {
        systemd::report(gateway).await;
    }
}
