//! The listening socket of a service.

use std::{io, net::SocketAddr, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpListener;

/// A peer that neither acknowledges nor reads for this long is dropped.
const DEAD_PEER_AFTER: Duration = Duration::from_secs(45);
/// Without this limit, the kernel would queue megabytes of ageing data for a slow client.
const MAX_UNSENT: u32 = 64 * 1024;

/// Starts listening. The error names the cause and the fix.
pub async fn listen(address: SocketAddr) -> Result<TcpListener, String> {
    let explain = |error| explain(address, &error);
    let listener = TcpListener::bind(address).await.map_err(explain)?;
    set_inherited_options(&SockRef::from(&listener)).map_err(explain)?;
    Ok(listener)
}

fn explain(address: SocketAddr, error: &io::Error) -> String {
    let fix = match error.kind() {
        io::ErrorKind::AddrInUse => "stop the program that listens there, or use another port",
        io::ErrorKind::PermissionDenied => {
            "use a port above 1023, or give a2gw the capability CAP_NET_BIND_SERVICE"
        }
        _ => "use an address of this machine, or 0.0.0.0 for all of them",
    };
    format!("cannot listen on {address}: {error}; {fix}")
}

/// Accepted connections inherit these options from their listener.
fn set_inherited_options(socket: &SockRef<'_>) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(DEAD_PEER_AFTER))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_notsent_lowat(MAX_UNSENT)?;
    let probe_after = DEAD_PEER_AFTER / 3;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(probe_after).with_interval(probe_after))
}
