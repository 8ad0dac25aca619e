//! Accepts the connections to one shared line, and applies new settings.

use std::sync::Arc;

use a2gw_core::Gateway;
use a2gw_util::clients::{ACCEPT_RETRY, Clients};
use tokio::{net::TcpListener, sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::SharedLine;
use crate::session::{SERVICE, Session};

/// Serves until `stop`, and then answers the requests in progress. Send the line again after the
/// gateway's ports have changed.
pub async fn serve(
    mut line: watch::Receiver<SharedLine>,
    listener: TcpListener,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let (clients, meter) = (Clients::default(), gateway.meter(SERVICE));
    let (mut sessions, mut retry) = (JoinSet::new(), ACCEPT_RETRY);
    loop {
        let config = line.borrow_and_update().config.clone();
        clients.keep_only(|peer| config.allow.admits(peer.ip()));
        let accepted = tokio::select! {
            () = stop.cancelled() => break,
            () = clients.drop_idle(config.idle_timeout.0) => continue,
            Ok(()) = line.changed() => continue,
            Some(_) = sessions.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        match accepted {
            Ok((socket, peer)) if config.allow.admits(peer.ip()) => {
                let session = Session {
                    client: clients.admit(socket, peer, config.max_connections.into()),
                    line: line.clone(),
                    gateway: gateway.clone(),
                    meter: Arc::clone(&meter),
                    stop: stop.clone(),
                };
                let connected = meter.connect();
                sessions.spawn(async move {
                    session.run().await;
                    drop(connected);
                });
            }
            Ok((_, peer)) => {
                meter.count_error();
                let line = line.borrow();
                let text = format!("{} is not in `allow`, and is turned away", peer.ip());
                if line.is_new_refusal(&text) {
                    tracing::warn!(share = %line.port, "{text}");
                }
            }
            Err(error) => {
                tracing::debug!(%error, "cannot accept a connection to a shared line");
                retry.wait().await;
            }
        }
    }
    drop(listener);
    clients.stop_reading();
    while sessions.join_next().await.is_some() {}
}
