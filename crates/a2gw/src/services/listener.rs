use std::net::SocketAddr;

use a2gw_core::Listen;
use tokio::net::TcpListener;

use crate::failure::Failure;

/// Opens a server's socket, and logs its address.
pub(super) async fn bind(
    title: &str,
    listen: Listen,
) -> Result<(TcpListener, SocketAddr), Failure> {
    let listener = listen.bind().await.map_err(|why| Failure::Runtime(format!("{title} {why}")))?;
    let address = listener.local_addr()?;
    tracing::info!("{title} listens on {address}");
    Ok((listener, address))
}
