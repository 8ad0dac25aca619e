use std::net::SocketAddr;

use a2gw_core::Listen;
use tokio::net::TcpListener;

/// Opens a server's socket, and logs its address.
pub(super) async fn bind(title: &str, listen: Listen) -> Result<(TcpListener, SocketAddr), String> {
    let listener = listen.bind().await.map_err(|why| format!("{title} {why}"))?;
    let address =
        listener.local_addr().map_err(|error| format!("{title} has no address: {error}"))?;
    tracing::info!("{title} listens on {address}");
    Ok((listener, address))
}
