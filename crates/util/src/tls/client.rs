//! The one client configuration of every service that connects with TLS.

use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

use super::{Identity, crypto_provider, trusted_authorities};
use crate::KeyError;

/// The certificates that a client trusts, and the one that it presents. Two clients are equal if
/// their files had the same contents.
///
/// A server's certificate is accepted if an authority vouches for it, or if it is itself in
/// `ca_file`. In the second case its names and dates are not checked: the user has pinned that
/// certificate.
#[derive(Debug)]
pub struct TlsClient {
    ca_file: Vec<CertificateDer<'static>>,
    identity: Option<Identity>,
    config: Arc<ClientConfig>,
}

impl PartialEq for TlsClient {
    fn eq(&self, other: &Self) -> bool {
        (&self.ca_file, &self.identity) == (&other.ca_file, &other.identity)
    }
}

impl TlsClient {
    /// With no `ca_file`, the client trusts the system's authorities. An error names the
    /// configuration key at fault.
    pub fn new(ca_file: Option<&Path>, identity: Option<Identity>) -> Result<Self, KeyError> {
        let authorities = trusted_authorities(ca_file).map_err(|why| ("ca_file", why))?;
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities.iter().cloned());
        let ca_file = if ca_file.is_some() { authorities } else { Vec::new() };
        let provider = crypto_provider();
        let chain_verifier =
            WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .map_err(|_| {
                    ("ca_file", "has no certificate that can be used; check the file".into())
                })?;
        let algorithms = provider.signature_verification_algorithms;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| ("url", error.to_string()))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier {
                pinned: ca_file.clone(),
                chain_verifier,
                algorithms,
            }));
        let config = match &identity {
            None => builder.with_no_client_auth(),
            Some(identity) => builder.with_client_cert_resolver(Arc::new(signer(identity)?)),
        };
        Ok(Self { ca_file, identity, config: Arc::new(config) })
    }

    /// The configuration for rustls.
    pub fn config(&self) -> Arc<ClientConfig> {
        Arc::clone(&self.config)
    }
}

/// Checks that the key belongs to the certificate. rustls's own check refuses an X.509 version 1
/// certificate, which many brokers accept.
fn signer(identity: &Identity) -> Result<SingleCertAndKey, KeyError> {
    let (chain, key) = identity.parts();
    let key = crypto_provider().key_provider.load_private_key(key).map_err(|error| {
        ("key_file", format!("cannot be used ({error}); make a P-256 or a 2048-bit RSA key"))
    })?;
    let Some(Ok(certified)) = chain.first().map(public_key) else {
        return Err(("cert_file", "has no certificate that can be used; check the file".into()));
    };
    if key.public_key().is_some_and(|own| own != certified) {
        return Err(("key_file", "does not suit `cert_file`; give that certificate's key".into()));
    }
    Ok(CertifiedKey::new(chain, key).into())
}

/// Uses webpki's parser for authorities, as only that one accepts X.509 version 1.
fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    let anchor = webpki::anchor_from_trusted_cert(certificate);
    Ok(webpki::spki_for_anchor(&anchor.map_err(|_| CertificateError::BadEncoding)?))
}

#[derive(Debug)]
struct Verifier {
    pinned: Vec<CertificateDer<'static>>,
    chain_verifier: Arc<WebPkiServerVerifier>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if self.pinned.contains(certificate) {
            return Ok(ServerCertVerified::assertion());
        }
        self.chain_verifier.verify_server_cert(certificate, intermediates, name, ocsp_response, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !self.pinned.contains(certificate) {
            return self.chain_verifier.verify_tls12_signature(message, certificate, signed);
        }
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 an ECDSA scheme names no curve, so it stands for several algorithms.
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = schemes.flat_map(|(_, algorithms)| *algorithms);
        if algorithms.any(|&each| key.verify_signature(each, message, signed.signature()).is_ok()) {
            return Ok(HandshakeSignatureValid::assertion());
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if !self.pinned.contains(certificate) {
            return self.chain_verifier.verify_tls13_signature(message, certificate, signed);
        }
        let key = public_key(certificate)?;
        verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chain_verifier.supported_verify_schemes()
    }
}
