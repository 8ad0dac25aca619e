//! A Modbus TCP server over a [`Gateway`], with one unit for each device and a fixed map.

mod clients;
mod config;
mod guard;
mod map;
mod service;
mod unit;
mod vetting;

use std::collections::HashMap;
use std::{sync::Arc, time::Duration};

use a2gw_core::{Caller, Gateway, Name};
use tokio::net::TcpListener;
use tokio_modbus::server::tcp::Server;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use clients::Clients;
pub use config::ModbusConfig;
use guard::Guard;
pub use map::{Place, Table};
use service::Session;
use unit::Unit;

/// Accepting fails when the process is out of files, which takes a moment to pass.
const ACCEPT_RETRY: Duration = Duration::from_millis(250);

/// Serves the devices that `units` name until `stop`, and then answers the requests in progress.
pub async fn serve(
    config: ModbusConfig,
    units: Vec<(u8, Name)>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let unit =
        |(id, name): &(u8, Name)| Some((*id, Unit::new(gateway.device(name).ok()?, &config)));
    let units: Arc<HashMap<_, _>> = Arc::new(units.iter().filter_map(unit).collect());
    let clients = Clients::new(config.max_connections.into());
    let tasks = TaskTracker::new();

    let connect = |socket, peer: std::net::SocketAddr| {
        let admitted = config.admits(peer.ip()).then(|| {
            let client = clients.admit(socket);
            let caller = Caller::new("modbus", peer).denied(config.write_denial()).splitting();
            let session =
                Session { units: Arc::clone(&units), client: Arc::clone(&client), caller };
            (session, Guard::new(client, tasks.token()))
        });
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
        stop.run_until_cancelled(clients.drop_idle(config.idle_timeout.0)).await;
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
