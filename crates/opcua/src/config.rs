use a2gw_core::{Listen, Role, Tokens};
use a2gw_util::KeyError;
use opcua::crypto::X509Data;
use schemars::JsonSchema;
use serde::Deserialize;

/// The name of the service in the status, the metrics and the event log.
pub(crate) const SERVICE: &str = "opcua";
pub(crate) const DEFAULT_PORT: u16 = 4840;

/// The `[opcua]` table.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OpcUaConfig {
    /// The address and port to listen on.
    #[schemars(extend("default" = Self::default().listen.to_string()))]
    pub(crate) listen: Listen,
    /// What anyone may do while there are no tokens. It is then required, unless `listen` is a
    /// loopback address.
    #[schemars(extend("enum" = ["read", "write"]))]
    pub(crate) anonymous: Option<Role>,
    /// The name or address by which clients reach the server. By default it is the address in
    /// `listen`, or else the machine's name.
    pub(crate) host: Option<String>,
    #[serde(skip)]
    pub(crate) tokens: Tokens,
}

impl Default for OpcUaConfig {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(DEFAULT_PORT),
            anonymous: None,
            host: None,
            tokens: Tokens::default(),
        }
    }
}

impl OpcUaConfig {
    /// Stores the tokens, and validates the table. An error names the key at fault.
    pub fn prepare(&mut self, tokens: &Tokens) -> Result<(), KeyError> {
        self.tokens = tokens.clone();
        if self.host.as_deref().is_some_and(|host| !is_host(host)) {
            let fix = "must be a name or an IP address with no port, such as \"gateway.local\"";
            return Err(("host", fix.into()));
        }
        Role::check_anonymous(self.anonymous)?;
        if self.is_secure() && tokens.is_empty() && self.anonymous.is_none() {
            let fix = format!(
                "anyone on the network can reach {}; add a token with `a2gw token`, or say what \
                 anyone may do with `anonymous = \"read\"` or `\"write\"` under [opcua]",
                self.listen
            );
            return Err(("listen", fix));
        }
        Ok(())
    }

    /// The address on which the server listens.
    pub fn listen(&self) -> Listen {
        self.listen
    }

    /// Whether clients have to sign and encrypt.
    pub(crate) fn is_secure(&self) -> bool {
        !self.listen.is_loopback() || !self.tokens.is_empty()
    }

    /// The host name or address for the certificate, and for the endpoints of a client whose Hello
    /// names no usable host.
    pub(crate) fn host(&self) -> String {
        let ip = self.listen.0.ip();
        let bound = || (!ip.is_unspecified()).then(|| ip.to_string());
        let own = || X509Data::computer_hostnames().into_iter().find(|name| is_host(name));
        self.host.clone().or_else(bound).or_else(own).unwrap_or("localhost".into())
    }
}

/// The host as a URL has it: an IPv6 address needs brackets.
pub(crate) fn in_url(host: &str) -> String {
    if host.contains(':') { format!("[{host}]") } else { host.into() }
}

pub(crate) fn is_host(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    text.parse::<std::net::IpAddr>().is_ok()
        || (1..=253).contains(&text.len()) && text.chars().all(is_plain)
}
