use std::path::Path;
use std::sync::Arc;

use a2gw_core::{Identity, read_certificates};
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

/// What an `mqtts://` connection trusts and shows. Two are equal if their files held the same.
#[derive(Debug)]
pub(crate) struct Tls {
    sources: (Vec<CertificateDer<'static>>, Option<Identity>),
    pub(crate) config: Arc<ClientConfig>,
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.sources == other.sources
    }
}

impl Tls {
    /// With no `ca_file`, it trusts the system's authorities. An error names its key.
    pub(crate) fn new(
        ca_file: Option<&Path>,
        identity: Option<Identity>,
    ) -> Result<Self, (&'static str, String)> {
        let private = ca_file.map(read_certificates).transpose().map_err(|why| ("ca_file", why))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(
            private.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
        );
        if roots.is_empty() {
            let fix = "there is no authority to check the broker against; give a `ca_file`, or install ca-certificates";
            return Err(("ca_file", fix.into()));
        }
        let builder = ClientConfig::builder_with_provider(a2gw_core::crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| ("url", error.to_string()))?
            .with_root_certificates(roots);
        let config = match identity.as_ref().map(Identity::parts) {
            None => builder.with_no_client_auth(),
            Some((chain, key)) => builder
                .with_client_auth_cert(chain, key)
                .map_err(|error| ("key_file", format!("does not suit `cert_file`: {error}")))?,
        };
        Ok(Self { sources: (private.unwrap_or_default(), identity), config: Arc::new(config) })
    }
}
