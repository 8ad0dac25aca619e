//! A Modbus TCP server over a [`Gateway`], with one unit for each device and a fixed map.

mod clients;
mod config;
mod guard;
mod identity;
mod map;
mod service;
mod unit;
mod vetting;

use std::net::SocketAddr;
use std::{sync::Arc, time::Duration};

use a2gw_core::{Gateway, Name};
use parking_lot::RwLock;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_modbus::server::tcp::Server;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use clients::Clients;
pub use config::ModbusConfig;
use guard::Guard;
pub use map::{Integer, Place, Table};
use service::{Session, Shared, Site};

/// Accepting fails when the process is out of files, which takes a moment to pass.
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// The `[modbus]` table, and the device that each unit stands for.
pub type Settings = (ModbusConfig, Vec<(u8, Name)>);

/// Serves until `stop`, and then answers the requests in progress. New settings hold at once, but
/// for `listen`; send them after the gateway's ports have changed, too.
pub async fn serve(
    mut settings: watch::Receiver<Settings>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let site = RwLock::new(Arc::new(Site::new(&settings.borrow_and_update(), &gateway)));
    let shared = Arc::new(Shared {
        site,
        settings: settings.clone(),
        meter: gateway.meter("modbus"),
        gateway,
    });
    let (clients, tasks) = (Clients::default(), TaskTracker::new());

    let connect = |socket, peer: SocketAddr| {
        let config = &shared.site().config;
        let admitted = config.admits(peer.ip()).then(|| {
            let client = clients.admit(socket, peer, config.max_connections.into());
            let session = Session { shared: Arc::clone(&shared), client: Arc::clone(&client) };
            (session, Guard::new(client, (tasks.token(), shared.meter.connect())))
        });
        if admitted.is_none() {
            shared.meter.count_error();
        }
        std::future::ready(Ok(admitted))
    };
    let server = Server::new(listener);
    let accept = async {
        let note = |error| tracing::debug!(%error, "a Modbus connection has failed");
        while let Err(error) = server.serve(&connect, note).await {
            tracing::debug!(%error, "cannot accept a Modbus connection");
            tokio::time::sleep(ACCEPT_RETRY).await;
        }
    };
    let watch = async {
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                () = clients.drop_idle(shared.site().config.idle_timeout.0) => {}
                Ok(()) = settings.changed() => {
                    let site = Arc::new(Site::new(&settings.borrow_and_update(), &shared.gateway));
                    clients.keep_only(|peer| site.config.admits(peer.ip()));
                    *shared.site.write() = site;
                }
            }
        }
        clients.stop_reading();
        tasks.close();
        tasks.wait().await;
    };
    // Dropping the server ends its connections, so it runs until they have answered.
    tokio::select! {
        () = accept => {}
        () = watch => {}
    }
}
