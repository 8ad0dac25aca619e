//! The state that all handlers share.

use std::{net::IpAddr, sync::Arc};

use a2gw_core::{Gateway, ServiceMeter};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::config::HttpConfig;
use crate::extension::Ingress;

const MAX_WEBSOCKET_CLIENTS: usize = 1024;

pub(crate) struct App {
    pub(crate) gateway: Gateway,
    pub(crate) meter: Arc<ServiceMeter>,
    pub(crate) websocket_meter: Arc<ServiceMeter>,
    /// The connections that a shutdown waits for.
    pub(crate) tasks: TaskTracker,
    pub(crate) stop: CancellationToken,
    pub(crate) ingress: Option<Ingress>,
    configs: watch::Receiver<Arc<HttpConfig>>,
    websocket_slots: Arc<Semaphore>,
}

impl App {
    pub(crate) fn new(
        configs: watch::Receiver<Arc<HttpConfig>>,
        gateway: Gateway,
        ingress: Option<Ingress>,
        stop: CancellationToken,
    ) -> Self {
        Self {
            meter: gateway.meter("http"),
            websocket_meter: gateway.meter("websocket"),
            gateway,
            tasks: TaskTracker::new(),
            stop,
            ingress,
            configs,
            websocket_slots: Arc::new(Semaphore::new(MAX_WEBSOCKET_CLIENTS)),
        }
    }

    /// Whether a connection from this address is accepted.
    pub(crate) fn serves(&self, peer: IpAddr) -> bool {
        self.ingress.as_ref().is_none_or(|ingress| ingress.proxy == peer.to_canonical())
    }

    /// The current configuration.
    pub(crate) fn config(&self) -> Arc<HttpConfig> {
        Arc::clone(&self.configs.borrow())
    }

    /// Follows the configuration through reloads.
    pub(crate) fn watch_config(&self) -> watch::Receiver<Arc<HttpConfig>> {
        self.configs.clone()
    }

    /// Reserves room for one WebSocket client. The error is a message for that client.
    pub(crate) fn reserve_websocket_slot(&self) -> Result<OwnedSemaphorePermit, String> {
        Arc::clone(&self.websocket_slots).try_acquire_owned().map_err(|_| {
            format!("{MAX_WEBSOCKET_CLIENTS} WebSocket clients are connected; close some")
        })
    }
}
