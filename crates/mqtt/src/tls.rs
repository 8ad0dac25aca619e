use std::path::Path;
use std::sync::Arc;

use a2gw_core::{Identity, TlsClient};
use rustls::ClientConfig;

/// What an `mqtts://` connection trusts and shows. Two are equal if their files held the same.
#[derive(Debug)]
pub(crate) struct Tls {
    client: TlsClient,
    pub(crate) config: Arc<ClientConfig>,
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.client == other.client
    }
}

impl Tls {
    /// With no `ca_file`, it trusts the system's authorities. An error names its key.
    pub(crate) fn new(
        ca_file: Option<&Path>,
        identity: Option<Identity>,
    ) -> Result<Self, (&'static str, String)> {
        let client = TlsClient::new(ca_file, identity)?;
        Ok(Self { config: client.config(), client })
    }
}
