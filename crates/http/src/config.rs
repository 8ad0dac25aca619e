use std::path::{Path, PathBuf};
use std::sync::Arc;

use a2gw_core::{Listen, Role, Tokens};
use a2gw_util::KeyError;
use a2gw_util::tls::Identity;
use rustls::ServerConfig;
use serde::Deserialize;

/// The `[http]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    /// Where to listen.
    pub listen: Listen,
    /// A prefix under which every route is served as well.
    pub base_path: String,
    /// What a caller may do while there are no tokens.
    pub anonymous: Option<Role>,
    pub(crate) hosts: Vec<String>,
    cors_origins: Vec<String>,
    cert_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
    #[serde(skip)]
    pub(crate) tokens: Tokens,
    /// Tokens are needed although none is left.
    #[serde(skip)]
    is_locked: bool,
    #[serde(skip)]
    pub(crate) tls: Option<Arc<ServerConfig>>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: Listen::loopback(8080),
            base_path: String::new(),
            anonymous: None,
            hosts: Vec::new(),
            cors_origins: Vec::new(),
            cert_file: None,
            key_file: None,
            tokens: Tokens::default(),
            is_locked: false,
            tls: None,
        }
    }
}

impl HttpConfig {
    /// Takes the tokens, reads the files from `folder`, and checks all. An error names its key.
    pub fn prepare(&mut self, tokens: &Tokens, folder: &Path) -> Result<(), KeyError> {
        self.tokens = tokens.clone();
        self.base_path.truncate(self.base_path.trim_end_matches('/').len());
        let is_plain = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
        };
        let mut parts = self.base_path.split('/');
        let is_taken = ["/api", "/healthz", "/readyz", "/metrics"]
            .iter()
            .any(|own| format!("{}/", self.base_path).starts_with(&format!("{own}/")));
        if parts.next() != Some("") || !parts.all(is_plain) || is_taken {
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

    /// Whether every caller has to show a token.
    pub fn needs_token(&self) -> bool {
        self.is_locked || !self.tokens.is_empty()
    }

    /// Whether `origin` is listed in `cors_origins`.
    pub(crate) fn allows_origin(&self, origin: &str) -> bool {
        self.cors_origins.iter().any(|listed| listed.eq_ignore_ascii_case(origin))
    }

    /// The same with other tokens. Taking the last one away does not admit anonymous callers.
    pub fn with_tokens(&self, tokens: &Tokens) -> Self {
        Self { tokens: tokens.clone(), is_locked: self.needs_token(), ..self.clone() }
    }

    /// Fails if the network could reach the gateway, and no one has said who may do what.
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
