use std::net::{Ipv4Addr, SocketAddr};
use std::{fmt, str::FromStr};

use schemars::JsonSchema;
use serde::Deserialize;
use tokio::net::TcpListener;

/// Where a service listens: `"127.0.0.1:8080"`, `"0.0.0.0:502"` or `"[::]:8080"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct Listen(pub SocketAddr);

impl Listen {
    /// The loopback address with this port.
    pub fn loopback(port: u16) -> Self {
        Self((Ipv4Addr::LOCALHOST, port).into())
    }

    /// Whether only this machine can connect.
    pub fn is_loopback(self) -> bool {
        self.0.ip().to_canonical().is_loopback()
    }

    /// Starts listening. The error names the cause and the fix.
    pub async fn bind(self) -> Result<TcpListener, String> {
        a2gw_util::socket::listen(self.0).await
    }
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
