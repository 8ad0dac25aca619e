use a2gw_core::Listen;
use serde::Deserialize;

/// The `[http]` table.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpConfig {
    /// Where to listen.
    pub listen: Listen,
    pub(crate) anonymous: Option<Role>,
    pub(crate) hosts: Vec<String>,
}

/// What a caller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Read,
    Write,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self { listen: Listen::loopback(8080), anonymous: None, hosts: Vec::new() }
    }
}

impl HttpConfig {
    /// The key at fault and what to do, if the table cannot be used.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.anonymous.is_none() && !self.listen.is_loopback() {
            let fix = format!(
                "anyone on the network can reach {}; say what they may do, with \
                 `anonymous = \"read\"` or `anonymous = \"write\"` under [http]",
                self.listen
            );
            return Err(("listen", fix));
        }
        Ok(())
    }
}
