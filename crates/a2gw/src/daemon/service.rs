//! The trait by which the daemon runs a service.

use std::{net::SocketAddr, path::Path, pin::Pin, time::Duration};

use a2gw_core::{Gateway, Listen};
use a2gw_util::Backoff;
use tokio_util::sync::CancellationToken;

use crate::config::{Config, Findings};
use crate::failure::Failure;

/// The delay before a service tries again to open a socket or a folder.
pub(crate) const RETRY: Backoff = Backoff::constant(Duration::from_secs(10));

pub(crate) type ServiceFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Runs `work` until `stop`, and then drops it. This suits work that needs no orderly shutdown.
pub(crate) fn until(
    stop: CancellationToken,
    work: impl Future<Output = ()> + Send + 'static,
) -> ServiceFuture {
    Box::pin(async move {
        stop.run_until_cancelled(work).await;
    })
}

/// Services start in this order, and stop in the reverse, except for [`Computation`](Self::Computation).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    /// Starts before the ports, as it restores the alarms and the event ids of the last run.
    EventLog,
    /// Puts values in the cache. It stops with the front ends, so that the forwarders and the stores
    /// still hear of its last ones.
    Computation,
    /// Keeps data on disk for the later stages.
    Store,
    /// Sends data to a server. It stops after the front ends, so that it can send the last events.
    Forwarder,
    /// Answers clients, or watches the cache.
    Frontend,
}

impl Stage {
    pub(super) fn writes_to_disk(self) -> bool {
        self <= Self::Store
    }

    /// How long a service may take to end. An SD card can take seconds over a store's last write.
    pub(super) fn shutdown_timeout(self) -> Duration {
        Duration::from_secs(if self.writes_to_disk() { 5 } else { 2 })
    }
}

/// A long-lived part of the gateway, other than a port. The value holds whatever has to outlive
/// a restart of the service's task.
pub(crate) trait Service: Default + 'static {
    /// The name of its table in the configuration, and of its component in the status.
    const NAME: &str;
    /// Its name in messages.
    const TITLE: &str = Self::NAME;
    const STAGE: Stage;
    /// Whether the status lists it as a component for as long as it is configured. It then reports
    /// to `gateway.health(NAME)`.
    const IS_COMPONENT: bool = true;

    /// The settings that its task is started with. A reload restarts the task if they have changed.
    type Settings: Clone + PartialEq;

    /// Checks its table, and loads the files that the table names from `folder`.
    fn validate(_config: &mut Config, _folder: &Path, _findings: &mut Findings<'_>) {}

    /// Where it is to listen, if it is configured and is a server.
    fn listen(_config: &Config) -> Option<Listen> {
        None
    }

    /// Its line in `a2gw check`.
    fn describe(config: &Config) -> Option<String> {
        Self::listen(config).map(|listen| listen.to_string())
    }

    /// `None` if the configuration turns it off.
    fn settings(config: &Config) -> Option<Self::Settings>;

    /// Opens its socket, once, before any port is touched. An error ends the process.
    /// Returns the address that it listens on.
    async fn open(&mut self, _config: &Config) -> Result<Option<SocketAddr>, Failure> {
        Ok(None)
    }

    /// Starts its task, which must run until `stop` and then end promptly.
    fn start(
        &mut self,
        settings: Self::Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture;

    /// The first step of a reload: passes on what must apply at once, such as who may write.
    fn before_reload(&mut self, _config: &Config) {}

    /// The last step of a reload, when the ports have changed. Returns whether the service has to
    /// restart even if its settings are the same.
    async fn after_reload(&mut self, _config: &Config, _gateway: &Gateway) -> bool {
        false
    }
}
