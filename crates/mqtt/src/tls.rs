use std::path::Path;
use std::sync::Arc;

use a2gw_core::{Identity, trusted_authorities};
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
        let authorities = trusted_authorities(ca_file).map_err(|why| ("ca_file", why))?;
        let mut roots = RootCertStore::empty();
        if roots.add_parsable_certificates(authorities.iter().cloned()).0 == 0 {
            return Err(("ca_file", "has no certificate that can be used; check the file".into()));
        }
        let private = ca_file.map(|_| authorities);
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
