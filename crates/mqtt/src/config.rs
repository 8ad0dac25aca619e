use std::path::{Path, PathBuf};
use std::{fmt, str::FromStr, sync::Arc, time::Duration};

use a2gw_core::{Gateway, Interval, Secret};
use a2gw_util::KeyError;
use a2gw_util::tls::{Identity, TlsClient};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::client::{QoS, Version};

/// The `[mqtt]` table.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MqttConfig {
    /// The broker: `"mqtt://host:1883"`, or `"mqtts://host:8883"` for TLS.
    #[schemars(extend("default" = Self::default().url.to_string()))]
    pub url: Broker,
    /// Whether to announce the tags to Home Assistant.
    pub home_assistant: bool,
    /// The discovery prefix that is set in Home Assistant.
    pub(crate) discovery_prefix: String,
    /// The start of every topic. It may have levels, as in `"site/cellar"`.
    pub(crate) prefix: String,
    /// It must be unique among the broker's clients. By default it is `a2gw-` and the prefix.
    pub(crate) client_id: Option<String>,
    /// The name to log in with.
    pub(crate) username: Option<String>,
    /// The password of `username`.
    pub(crate) password: Option<Secret>,
    /// A file that holds `password`.
    pub(crate) password_file: Option<PathBuf>,
    /// The certificate authorities to trust, in PEM. By default they are the system's.
    pub(crate) ca_file: Option<PathBuf>,
    /// A client certificate, in PEM.
    pub(crate) cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    pub(crate) key_file: Option<PathBuf>,
    /// The QoS at which values are published: 0, 1 or 2.
    #[schemars(range(max = 2))]
    pub(crate) qos: u8,
    /// Whether a value is published as `"json"`, with its quality and time, or `"plain"`.
    pub(crate) payload: Payload,
    /// Whether to refuse every command.
    pub(crate) read_only: bool,
    /// How often to publish everything, changed or not. By default never, or every minute with
    /// `home_assistant`.
    pub(crate) republish: Option<Interval>,
    /// A command is refused if it could be older than this. At least `"1s"`.
    #[schemars(extend("default" = Self::default().max_command_age.to_string()))]
    pub(crate) max_command_age: Interval,
    /// The most messages a second, for a broker that limits the rate.
    pub(crate) max_rate: Option<u32>,
    /// The only version of MQTT to speak. By default either is used.
    pub(crate) protocol: Option<Version>,
    #[serde(skip)]
    pub(crate) tls: Option<Arc<TlsClient>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Payload {
    Json,
    Plain,
}

impl Default for MqttConfig {
    fn default() -> Self {
        Self {
            url: Broker { host: "127.0.0.1".into(), port: 1883, is_secure: false },
            home_assistant: false,
            discovery_prefix: "homeassistant".into(),
            prefix: "a2gw".into(),
            client_id: None,
            username: None,
            password: None,
            password_file: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            qos: 1,
            payload: Payload::Json,
            read_only: false,
            republish: None,
            max_command_age: Interval(Duration::from_secs(10)),
            max_rate: None,
            protocol: None,
            tls: None,
        }
    }
}

impl MqttConfig {
    /// Validates the table, and reads the password and TLS files that it names. Their paths are
    /// relative to `folder`. An error holds the key at fault and a message.
    pub fn prepare(&mut self, folder: &Path) -> Result<(), KeyError> {
        let is_bad = |level: &str| {
            level.is_empty()
                || level.starts_with('$')
                || level.contains(|c: char| c == '+' || c == '#' || c.is_control())
        };
        for (key, prefix) in
            [("prefix", &self.prefix), ("discovery_prefix", &self.discovery_prefix)]
        {
            if prefix.len() > 200 || prefix.split('/').any(is_bad) {
                let fix = "must be a topic such as \"a2gw\" or \"site/cellar\": up to 200 bytes, \
                           with no `+`, `#` or `$`, and no `/` at either end";
                return Err((key, fix.into()));
            }
        }
        self.check_connection_keys()?;
        if self.home_assistant && self.prefix == self.discovery_prefix {
            return Err(("prefix", "is Home Assistant's own; use another".into()));
        } else if self.qos > 2 {
            return Err(("qos", "must be 0, 1 or 2".into()));
        } else if self.republish.is_some_and(|every| every.0.as_secs() == 0) {
            return Err(("republish", "must be \"1s\" or more; remove it for never".into()));
        }
        self.read_password(folder)?;
        self.set_up_tls(folder)
    }

    /// Checks the keys that `[sparkplug]` has too.
    pub(crate) fn check_connection_keys(&self) -> Result<(), KeyError> {
        let id = self.client_id();
        if !(1..=256).contains(&id.len()) || id.contains(char::is_control) {
            return Err(("client_id", "must be 1 to 256 bytes of plain text".into()));
        } else if self.max_command_age.0.as_secs() == 0 {
            return Err(("max_command_age", "must be \"1s\" or more".into()));
        } else if self.max_rate == Some(0) {
            return Err((
                "max_rate",
                "must be 1 message a second or more; remove it for no limit".into(),
            ));
        }
        Ok(())
    }

    pub(crate) fn read_password(&mut self, folder: &Path) -> Result<(), KeyError> {
        Secret::load(&mut self.password, self.password_file.as_deref(), folder)
            .map_err(|why| ("password_file", why))?;
        match (&self.username, &self.password) {
            (None, Some(_)) => Err(("username", "a password needs a `username`; add it".into())),
            _ => Ok(()),
        }
    }

    pub(crate) fn set_up_tls(&mut self, folder: &Path) -> Result<(), KeyError> {
        let identity = Identity::load(folder, self.cert_file.as_deref(), self.key_file.as_deref())?;
        let ca_file = self.ca_file.as_ref().map(|file| folder.join(file));
        if self.url.is_secure {
            self.tls = Some(Arc::new(TlsClient::new(ca_file.as_deref(), identity)?));
        } else if ca_file.is_some() || identity.is_some() {
            return Err((
                "url",
                "certificates are only used with mqtts://; change the URL to that".into(),
            ));
        }
        Ok(())
    }

    pub(crate) fn qos(&self) -> QoS {
        self.qos.into()
    }

    /// The configured QoS, but at least 1. It is for messages whose refusal must not go unnoticed.
    pub(crate) fn acknowledged_qos(&self) -> QoS {
        self.qos().max(QoS::AtLeastOnce)
    }

    /// How often everything is published. Home Assistant's sensors expire without that.
    pub(crate) fn republish_interval(&self, gateway: &Gateway) -> Option<Duration> {
        let for_home_assistant = || {
            // It takes about a tenth of `max_rate` at most, in whole minutes.
            let minutes = self.max_rate.map_or(1, |rate| {
                let tags: usize = gateway.devices().iter().map(|device| device.tags().len()).sum();
                (tags as u64).div_ceil(6 * u64::from(rate))
            });
            Duration::from_secs(60 * minutes.max(1))
        };
        self.republish.map(|every| every.0).or_else(|| self.home_assistant.then(for_home_assistant))
    }

    /// A broker disconnects a client when another uses the same id. So the default includes the
    /// prefix, which is unique to a gateway.
    pub(crate) fn client_id(&self) -> String {
        self.client_id.clone().unwrap_or_else(|| format!("a2gw-{}", self.prefix))
    }
}

/// Where a broker is: `mqtt://host`, or `mqtts://host` for TLS, each with an optional `:port`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct Broker {
    host: String,
    port: u16,
    pub(crate) is_secure: bool,
}

impl Broker {
    /// The broker's host name or IP address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The broker's TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl FromStr for Broker {
    type Err = String;

    // The URL is not repeated in an error, as it may hold a password.
    fn from_str(url: &str) -> Result<Self, String> {
        let malformed = || {
            "expected a URL such as \"mqtt://192.168.1.5:1883\" or \"mqtts://broker\", with any login \
             in `username` and `password`"
                .to_owned()
        };
        let (is_secure, rest) = match url.trim().trim_end_matches('/').split_once("://") {
            Some(("mqtt", rest)) => (false, rest),
            Some(("mqtts", rest)) => (true, rest),
            _ => return Err(malformed()),
        };
        let (host, port) = match rest.rsplit_once(':').filter(|_| !rest.ends_with(']')) {
            Some((host, port)) => (host, port.parse().map_err(|_| malformed())?),
            None => (rest, if is_secure { 8883 } else { 1883 }),
        };
        let is_name = host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_ipv6 = bracketed.is_some_and(|ip| ip.parse::<std::net::Ipv6Addr>().is_ok());
        if host.is_empty() || port == 0 || !(is_name || is_ipv6) {
            return Err(malformed());
        }
        Ok(Self { host: host.to_owned(), port, is_secure })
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
        write!(f, "mqtt{}://{}:{}", if self.is_secure { "s" } else { "" }, self.host, self.port)
    }
}
