use std::path::{Path, PathBuf};
use std::sync::Arc;

use a2gw_core::{Listen, Role, Tokens};
use a2gw_util::KeyError;
use a2gw_util::tls::Identity;
use rustls::ServerConfig;
use schemars::JsonSchema;
use serde::Deserialize;

/// The `[http]` table.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    /// The address and port to listen on.
    #[schemars(extend("default" = Self::default().listen.to_string()))]
    pub listen: Listen,
    /// A path prefix for a reverse proxy, such as `"/a2gw"`. Routes work with and without it.
    pub base_path: String,
    /// What anyone may do while there are no tokens. It is then required, unless `listen` is a
    /// loopback address.
    #[schemars(extend("enum" = ["read", "write"]))]
    pub anonymous: Option<Role>,
    /// Whether a token with the role `admin` may edit the configuration.
    configure: bool,
    /// The host names by which clients reach the gateway. IP addresses and `localhost` always work.
    pub(crate) hosts: Vec<String>,
    /// The origins whose web pages may use the API, such as `["https://hmi.example.com"]`.
    cors_origins: Vec<String>,
    /// A certificate chain in PEM. With it, the gateway serves HTTPS only.
    cert_file: Option<PathBuf>,
    /// The private key of `cert_file`, in PEM.
    key_file: Option<PathBuf>,
    #[serde(skip)]
    pub(crate) tokens: Tokens,
    /// Set when a reload keeps tokens mandatory, even if it has removed the last one.
    #[serde(skip)]
    keeps_needing_token: bool,
    /// The token of this run of `a2gw setup`.
    #[serde(skip)]
    pub(crate) setup_token: Option<Tokens>,
    #[serde(skip)]
    pub(crate) tls: Option<Arc<ServerConfig>>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(8080),
            base_path: String::new(),
            anonymous: None,
            configure: false,
            hosts: Vec::new(),
            cors_origins: Vec::new(),
            cert_file: None,
            key_file: None,
            tokens: Tokens::default(),
            keeps_needing_token: false,
            setup_token: None,
            tls: None,
        }
    }
}

impl HttpConfig {
    /// Stores the tokens, validates the table, and loads the TLS files, whose paths are relative to
    /// `folder`. An error has the key at fault and a message.
    pub fn prepare(&mut self, tokens: &Tokens, folder: &Path) -> Result<(), KeyError> {
        self.tokens = tokens.clone();
        Role::check_anonymous(self.anonymous)?;
        self.base_path.truncate(self.base_path.trim_end_matches('/').len());
        let is_plain = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let mut parts = self.base_path.split('/');
        let is_reserved = ["/api", "/healthz", "/readyz", "/metrics"]
            .iter()
            .any(|route| format!("{}/", self.base_path).starts_with(&format!("{route}/")));
        if parts.next() != Some("") || !parts.all(is_plain) || is_reserved {
            return Err((
                "base_path",
                "must be a path such as \"/a2gw\", and none of the gateway's routes".into(),
            ));
        }
        if self.hosts.iter().any(|host| host.contains([':', '/', '*'])) {
            return Err((
                "hosts",
                "give whole names, with no scheme or port, such as \"gateway.local\"".into(),
            ));
        }
        let is_origin = |origin: &String| {
            origin
                .split_once("://")
                .is_some_and(|(_, site)| !site.is_empty() && !site.contains(['/', '*']))
        };
        if !self.cors_origins.iter().all(is_origin) {
            let fix =
                "name each origin in full and with no path, such as \"https://hmi.example.com\"";
            return Err(("cors_origins", fix.into()));
        }
        let identity = Identity::load(folder, self.cert_file.as_deref(), self.key_file.as_deref())?;
        self.tls = identity.as_ref().map(server_config).transpose()?;
        self.check_exposure()
    }

    /// Whether every caller has to send a token.
    pub fn needs_token(&self) -> bool {
        let is_closed_for_setup = self.setup_token.is_some() && self.anonymous.is_none();
        self.keeps_needing_token || !self.tokens.is_empty() || is_closed_for_setup
    }

    /// Turns editing on, and admits `token` beside the configured ones.
    #[doc(hidden)]
    pub fn open_for_setup(&mut self, token: Tokens) {
        self.setup_token = Some(token);
    }

    /// Whether a token with the role `admin` may edit the configuration.
    #[doc(hidden)]
    pub fn is_editing_on(&self) -> bool {
        self.configure || self.setup_token.is_some()
    }

    /// Whether the server speaks HTTPS.
    #[doc(hidden)]
    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Whether `origin` is listed in `cors_origins`.
    pub(crate) fn allows_origin(&self, origin: &str) -> bool {
        self.cors_origins.iter().any(|listed| listed.eq_ignore_ascii_case(origin))
    }

    /// A copy with other tokens. If this configuration needs a token, so does the copy, even if
    /// `tokens` is empty.
    #[doc(hidden)]
    pub fn with_tokens(&self, tokens: &Tokens) -> Self {
        Self { tokens: tokens.clone(), keeps_needing_token: self.needs_token(), ..self.clone() }
    }

    /// Fails if the gateway listens beyond loopback with neither a token nor `anonymous` set.
    pub fn check_exposure(&self) -> Result<(), KeyError> {
        if !self.needs_token() && self.anonymous.is_none() && !self.listen.is_loopback() {
            let fix = format!(
                "anyone on the network can reach {}; add a token with `a2gw token`, or say what \
                 anyone may do with `anonymous = \"read\"` or `\"write\"` under [http]",
                self.listen
            );
            return Err(("listen", fix));
        }
        Ok(())
    }
}

fn server_config(identity: &Identity) -> Result<Arc<ServerConfig>, KeyError> {
    let (chain, key) = identity.parts();
    let config = ServerConfig::builder_with_provider(a2gw_util::tls::crypto_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    config
        .map(Arc::new)
        .map_err(|error| ("key_file", format!("does not suit `cert_file`: {error}")))
}
