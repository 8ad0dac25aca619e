//! Where a serial line is: on this host, behind a device server, or in this process.

use std::{fmt, net::Ipv4Addr, num::NonZeroU16, path::PathBuf, str::FromStr, sync::Arc};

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

impl Endpoint {
    /// The right form, if a serial device's path does not exist and is written as on another system.
    #[doc(hidden)]
    pub fn likely_mistake(&self) -> Option<String> {
        let Self::Serial(path) = self else { return None };
        let text = path.to_str().filter(|_| !path.exists())?;
        let name = text.rsplit(['/', '\\']).next()?.trim_end_matches(':');
        let number_after = |prefix: &str| {
            let (start, number) = name.split_at_checked(prefix.len())?;
            start.eq_ignore_ascii_case(prefix).then(|| number.parse::<u8>().ok())?
        };
        let device = ["ttyUSB", "ttyACM", "ttyAMA", "ttyS", "serial"]
            .into_iter()
            .find_map(|prefix| Some(format!("/dev/{prefix}{}", number_after(prefix)?)));
        let is_in_dev = !text.contains('/') || text.trim_start_matches('/').starts_with("dev/");
        if number_after("COM").is_some() && is_in_dev {
            Some(format!(
                "{name} is a name on Windows; here a port is a device such as \"/dev/ttyUSB0\", and \
                 `a2gw scan` lists them"
            ))
        } else if let Some(device) = device.filter(|device| is_in_dev && device != text) {
            Some(format!("there is no {text}; write it as \"{device}\""))
        } else if is_server(text) || text.parse::<Ipv4Addr>().is_ok() {
            let server = if is_server(text) { text.to_owned() } else { format!("{text}:4001") };
            Some(format!(
                "{text} is taken for a file; write a device server as \"tcp://{server}\", or as \
                 \"rfc2217://{server}\""
            ))
        } else {
            None
        }
    }
}

/// Whether the text is `host:port`.
fn is_server(text: &str) -> bool {
    text.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', '@', ' ']) && port.parse::<NonZeroU16>().is_ok()
    })
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(path: &str) -> Result<Self, String> {
        let parts =
            path.split_once("://").map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest));
        match parts.as_ref().map(|(scheme, server)| (scheme.as_str(), *server)) {
            Some(("tcp", server)) if is_server(server) => Ok(Self::Tcp(server.into())),
            Some(("rfc2217", server)) if is_server(server) => Ok(Self::Rfc2217(server.into())),
            None if !path.is_empty() => Ok(Self::Serial(path.into())),
            // It is not quoted, as it may have a password in it.
            _ if path.contains('@') => Err("a device server takes no login; remove that".into()),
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
