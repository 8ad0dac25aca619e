use std::{fmt, str::FromStr};

use serde::Deserialize;

/// The `[mqtt]` table.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MqttConfig {
    /// The broker.
    pub url: Broker,
    pub(crate) prefix: String,
    client_id: Option<String>,
}

impl Default for MqttConfig {
    fn default() -> Self {
        let url = Broker { host: "127.0.0.1".into(), port: 1883 };
        Self { url, prefix: "a2gw".into(), client_id: None }
    }
}

impl MqttConfig {
    /// The key at fault and what to do, if the table cannot be used.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let bad_level = |level: &str| {
            level.is_empty()
                || level.starts_with('$')
                || level.contains(|c: char| c == '+' || c == '#' || c.is_control())
        };
        if self.prefix.len() > 200 || self.prefix.split('/').any(bad_level) {
            let fix = "must be a topic such as \"a2gw\" or \"site/cellar\": up to 200 bytes, \
                       with no `+`, `#` or `$`, and no `/` at either end";
            return Err(("prefix", fix.into()));
        }
        let id = self.client_id();
        if !(1..=256).contains(&id.len()) || id.contains(char::is_control) {
            return Err(("client_id", "must be 1 to 256 bytes of plain text".into()));
        }
        Ok(())
    }

    /// A broker drops a client when another uses its id, so it differs as the prefix does.
    pub(crate) fn client_id(&self) -> String {
        self.client_id.clone().unwrap_or_else(|| format!("a2gw-{}", self.prefix))
    }
}

/// Where a broker is: `mqtt://host` or `mqtt://host:port`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Broker {
    host: String,
    port: u16,
}

impl Broker {
    /// Its name or its address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl FromStr for Broker {
    type Err = String;

    // The URL is not repeated in an error, as it may hold a password.
    fn from_str(url: &str) -> Result<Self, String> {
        let malformed = || "expected a URL such as \"mqtt://192.168.1.5:1883\"".to_owned();
        let rest = url.trim().strip_prefix("mqtt://").ok_or_else(malformed)?.trim_end_matches('/');
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| malformed())?),
            None => (rest, 1883),
        };
        let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_ipv6 = bracketed.is_some_and(|ip| ip.parse::<std::net::Ipv6Addr>().is_ok());
        if host.is_empty() || port == 0 || !(is_name || is_ipv6) {
            return Err(malformed());
        }
        Ok(Self { host: host.to_owned(), port })
    }
}

impl TryFrom<String> for Broker {
    type Error = String;

    fn try_from(url: String) -> Result<Self, String> {
        url.parse()
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "mqtt://{}:{}", self.host, self.port)
    }
}
