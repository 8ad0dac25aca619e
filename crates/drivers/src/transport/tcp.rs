//! Serial device servers.

use std::{io, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(15);

/// Connects to `host:port`. The connection ends if bytes are not delivered within
/// `delivery_timeout`.
pub(super) async fn connect(server: &str, delivery_timeout: Duration) -> Result<TcpStream, String> {
    let connecting = async {
        let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(server)).await??;
        set_options(&SockRef::from(&stream), delivery_timeout)?;
        io::Result::Ok(stream)
    };
    connecting.await.map_err(|error| {
        format!(
            "cannot connect to {server}: {error}; check the address, and that the device server \
             is on and has no other client"
        )
    })
}

fn set_options(socket: &SockRef<'_>, delivery_timeout: Duration) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
    // TCP would retry for minutes, even after a close, and deliver a write when no one expects it.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(delivery_timeout.max(Duration::from_secs(1))))?;
    socket.set_linger(Some(Duration::ZERO))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_is_kept_alive_and_holds_no_write_back() {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = listener.local_addr().unwrap().to_string();
        let stream = connect(&server, Duration::from_secs(2)).await.unwrap();
        let socket = SockRef::from(&stream);
        assert!(socket.keepalive().unwrap() && socket.tcp_nodelay().unwrap());
        assert_eq!(socket.linger().unwrap(), Some(Duration::ZERO));
        #[cfg(target_os = "linux")]
        assert_eq!(socket.tcp_user_timeout().unwrap(), Some(Duration::from_secs(2)));
    }
}
