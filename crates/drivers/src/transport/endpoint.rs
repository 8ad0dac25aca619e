//! Where a serial line is: on this host, behind a device server, or in this process.

use std::{fmt, num::NonZeroU16, path::PathBuf, str::FromStr, sync::Arc};

use tokio::io::DuplexStream;

/// Where a line is. It parses from a port's `path`.
#[derive(Clone)]
#[non_exhaustive]
pub enum Endpoint {
    /// A serial device.
    Serial(PathBuf),
    /// `host:port` of a serial device server that passes bytes through unchanged.
    Tcp(String),
    /// `host:port` of a serial device server whose port settings are set by RFC 2217.
    Rfc2217(String),
    /// A line in this process, such as a simulated one.
    InProcess(Arc<dyn Fn() -> DuplexStream + Send + Sync>),
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(path: &str) -> Result<Self, String> {
        let is_server = |server: &str| {
            server.rsplit_once(':').is_some_and(|(host, port)| {
                !host.is_empty()
                    && !host.contains(['/', '@', ' '])
                    && port.parse::<NonZeroU16>().is_ok()
            })
        };
        match path.split_once("://") {
            Some(("tcp", server)) if is_server(server) => Ok(Self::Tcp(server.into())),
            Some(("rfc2217", server)) if is_server(server) => Ok(Self::Rfc2217(server.into())),
            None if !path.is_empty() => Ok(Self::Serial(path.into())),
            _ => Err(format!(
                "{path:?} is not a port; give a device such as \"/dev/ttyUSB0\", or a device \
                 server such as \"tcp://host:4001\" or \"rfc2217://host:4001\""
            )),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(server) => write!(f, "tcp://{server}"),
            Self::Rfc2217(server) => write!(f, "rfc2217://{server}"),
            Self::InProcess(_) => f.write_str("simulated"),
        }
    }
}
