//! Accepts connections, and applies new settings.

use std::net::SocketAddr;
use std::sync::Arc;

use a2gw_core::Gateway;
use a2gw_util::clients::{ACCEPT_RETRY, Clients};
use parking_lot::RwLock;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_modbus::server::tcp::Server;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::Settings;
use crate::service::{Session, Shared, UnitMap};
use crate::validating_stream::ValidatingStream;

/// Serves until `stop`, and then answers the requests in progress. New settings apply at once,
/// except for `listen`. Send the settings again after the gateway's ports have changed.
pub async fn serve(
    mut settings: watch::Receiver<Settings>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let unit_map = RwLock::new(Arc::new(UnitMap::new(&settings.borrow_and_update(), &gateway)));
    let shared = Arc::new(Shared {
        unit_map,
        settings: settings.clone(),
        meter: gateway.meter("modbus"),
        gateway,
    });
    let (clients, tasks) = (Clients::default(), TaskTracker::new());

    let connect = |socket, peer: SocketAddr| {
        let config = &shared.unit_map().config;
        let admitted = config.admits(peer.ip()).then(|| {
            let client = clients.admit(socket, peer, config.max_connections.into());
            let session = Session { shared: Arc::clone(&shared), client: Arc::clone(&client) };
            (session, ValidatingStream::new(client, (tasks.token(), shared.meter.connect())))
        });
        if admitted.is_none() {
            shared.meter.count_error();
        }
        std::future::ready(Ok(admitted))
    };
    let server = Server::new(listener);
    let accept = async {
        let log_error = |error| tracing::debug!(%error, "a Modbus connection has failed");
        let mut retry = ACCEPT_RETRY;
        while let Err(error) = server.serve(&connect, log_error).await {
            tracing::debug!(%error, "cannot accept a Modbus connection");
            retry.wait().await;
        }
    };
    let supervise = async {
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                () = clients.drop_idle(shared.unit_map().config.idle_timeout.0) => {}
                Ok(()) = settings.changed() => {
                    let unit_map = Arc::new(UnitMap::new(&settings.borrow_and_update(), &shared.gateway));
                    clients.keep_only(|peer| unit_map.config.admits(peer.ip()));
                    *shared.unit_map.write() = unit_map;
                }
            }
        }
        clients.stop_reading();
        tasks.close();
        tasks.wait().await;
    };
    // Dropping the server closes its connections, so `accept` runs on until they have answered.
    tokio::select! {
        () = accept => {}
        () = supervise => {}
    }
}
