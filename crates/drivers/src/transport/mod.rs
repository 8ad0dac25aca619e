//! Ways to reach a serial line.

mod adapter;
mod serial;
mod tcp;
mod telnet;
mod wire;

use std::{fmt, num::NonZeroU16, path::PathBuf, str::FromStr, sync::Arc, time::Duration};

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream};

pub(crate) use wire::Wire;

/// An open connection to a line.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Where a line is. It parses from a port's `path`.
#[derive(Clone)]
#[non_exhaustive]
pub enum Endpoint {
    /// A serial device.
    Serial(PathBuf),
    /// `host:port` of a serial device server that passes bytes as they are.
    Tcp(String),
    /// `host:port` of one that is told its port's settings, by RFC 2217.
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

/// The check bit of each character.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parity {
    /// There is none.
    None,
    /// It makes the number of ones odd.
    Odd,
    /// It makes the number of ones even.
    Even,
}

/// A line's speed and character format. The default is 9600 8N1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    /// Bits a second.
    pub baud: u32,
    /// 7 or 8.
    pub data_bits: u8,
    /// The check bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

impl Default for Framing {
    fn default() -> Self {
        Self { baud: 9600, data_bits: 8, parity: Parity::None, stop_bits: 1 }
    }
}

impl Framing {
    /// The time that one byte takes.
    pub fn byte_time(self) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }
}

impl fmt::Display for Framing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Odd => 'O',
            Parity::Even => 'E',
        };
        write!(f, "{} {}{parity}{}", self.baud, self.data_bits, self.stop_bits)
    }
}

/// A line, and how to talk on it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Transport {
    /// Where it is.
    pub endpoint: Endpoint,
    /// Its speed and character format.
    pub framing: Framing,
    /// The quiet time before each request, for devices and converters that need one.
    pub pause: Duration,
    /// Where a serial device's USB adapter is recorded, so that another one is refused after a restart.
    pub adapter_file: Option<PathBuf>,
}

impl Transport {
    /// A line at 9600 8N1, with no pause.
    pub fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, framing: Framing::default(), pause: Duration::ZERO, adapter_file: None }
    }
}
