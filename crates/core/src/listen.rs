use std::net::{Ipv4Addr, SocketAddr};
use std::{fmt, io, str::FromStr, time::Duration};

use serde::Deserialize;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpListener;

/// A peer that neither acknowledges nor reads for this long is dropped.
const DEAD_PEER_AFTER: Duration = Duration::from_secs(45);
/// The kernel would otherwise hold megabytes for a slow client, all growing old.
const MAX_UNSENT: u32 = 64 * 1024;

/// Where a service listens: `"127.0.0.1:8080"`, `"0.0.0.0:502"` or `"[::]:8080"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Listen(pub SocketAddr);

impl Listen {
    /// This port on the loopback interface.
    pub fn loopback(port: u16) -> Self {
        Self((Ipv4Addr::LOCALHOST, port).into())
    }

    /// Whether only this machine can connect.
    pub fn is_loopback(self) -> bool {
        self.0.ip().to_canonical().is_loopback()
    }

    /// Starts listening. The error says what is wrong, and what to do about it.
    pub async fn bind(self) -> Result<TcpListener, String> {
        let listener = TcpListener::bind(self.0).await.map_err(|error| self.explain(&error))?;
        set_inherited_options(&SockRef::from(&listener)).map_err(|error| self.explain(&error))?;
        Ok(listener)
    }

    fn explain(self, error: &io::Error) -> String {
        let fix = match error.kind() {
            io::ErrorKind::AddrInUse => "stop the program that listens there, or use another port",
            io::ErrorKind::PermissionDenied => {
                "use a port above 1023, or give a2gw the capability CAP_NET_BIND_SERVICE"
            }
            _ => "use an address of this machine, or 0.0.0.0 for all of them",
        };
        format!("cannot listen on {self}: {error}; {fix}")
    }
}

/// Accepted connections take these over from their listener.
fn set_inherited_options(socket: &SockRef<'_>) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(DEAD_PEER_AFTER))?;
    #[cfg(target_os = "linux")]
    socket.set_tcp_notsent_lowat(MAX_UNSENT)?;
    let probe_after = DEAD_PEER_AFTER / 3;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(probe_after).with_interval(probe_after))
}

impl FromStr for Listen {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let local = text.trim().strip_prefix("localhost:").and_then(|port| port.parse().ok());
        local.map(Self::loopback).or(text.trim().parse().ok().map(Self)).ok_or_else(|| {
            format!("{text:?} is not an IP address with a port, such as \"127.0.0.1:8080\"")
        })
    }
}

impl TryFrom<String> for Listen {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
