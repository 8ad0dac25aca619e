//! Handshakes in memory, with the certificates that OpenSSL's usual recipes make.
#![cfg(test)]

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use a2gw_util::tls::{Identity, TlsClient, crypto_provider, tls_problem};
use rustls::pki_types::UnixTime;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::time_provider::TimeProvider;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConnection, ServerConfig, ServerConnection};

fn folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/certificates")
}

fn identity(certificate: &str, key: &str) -> Identity {
    Identity::load(&folder(), Some(certificate.as_ref()), Some(key.as_ref())).unwrap().unwrap()
}

#[derive(Clone, Copy, Debug)]
struct Case {
    ca_file: &'static str,
    presented: &'static str,
    key: &'static str,
    host: &'static str,
    year: u64,
}

const VALID: Case = Case {
    ca_file: "ca.pem",
    presented: "named.pem",
    key: "server.key",
    host: "broker.test",
    year: 2030,
};

impl TimeProvider for Case {
    fn current_time(&self) -> Option<UnixTime> {
        Some(UnixTime::since_unix_epoch(Duration::from_secs((self.year - 1970) * 31_557_600)))
    }
}

impl Case {
    /// The problem in words, if any, under TLS 1.2 and under TLS 1.3.
    fn problems(self) -> [Option<String>; 2] {
        [&TLS12, &TLS13].map(|version| {
            let (chain, key) = identity(self.presented, self.key).parts();
            let key = crypto_provider().key_provider.load_private_key(key).unwrap();
            let server = ServerConfig::builder_with_provider(crypto_provider())
                .with_protocol_versions(&[version])
                .unwrap()
                .with_no_client_auth()
                .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(
                    chain, key,
                ))));
            let client = TlsClient::new(Some(&folder().join(self.ca_file)), None).unwrap();
            let mut client = Arc::unwrap_or_clone(client.config());
            client.time_provider = Arc::new(self);
            let client = ClientConnection::new(client.into(), self.host.try_into().unwrap());
            let error = shake_hands(client.unwrap(), ServerConnection::new(server.into()).unwrap());
            error.err().map(|error| tls_problem(&std::io::Error::other(error)).unwrap())
        })
    }

    fn fails_with(self, words: &str) {
        for problem in self.problems() {
            assert!(problem.as_ref().is_some_and(|p| p.contains(words)), "{self:?}: {problem:?}");
        }
    }
}

fn shake_hands(
    mut client: ClientConnection,
    mut server: ServerConnection,
) -> Result<(), rustls::Error> {
    while client.is_handshaking() {
        let (mut to_server, mut to_client) = (Vec::new(), Vec::new());
        client.write_tls(&mut to_server).unwrap();
        server.read_tls(&mut &to_server[..]).unwrap();
        server.process_new_packets().unwrap();
        assert!(server.write_tls(&mut to_client).unwrap() > 0);
        client.read_tls(&mut &to_client[..]).unwrap();
        client.process_new_packets()?;
    }
    Ok(())
}

const EVERY_KIND: [&str; 5] =
    ["self-signed.pem", "self-signed-v1.pem", "v1.pem", "nameless.pem", "named.pem"];

#[test]
fn the_very_certificate_in_ca_file_is_accepted_under_any_name_and_date() {
    for presented in EVERY_KIND {
        for year in [1971, 2030, 2200] {
            let case = Case { ca_file: presented, presented, host: "192.0.2.1", year, ..VALID };
            assert_eq!(case.problems(), [None, None], "{case:?}");
        }
    }
}

#[test]
fn a_server_that_has_the_certificate_but_not_its_key_is_refused() {
    for presented in EVERY_KIND {
        Case { ca_file: presented, presented, key: "ca.key", ..VALID }.fails_with("wrong key");
    }
    Case { key: "ca.key", ..VALID }.fails_with("wrong key");
}

#[test]
fn any_other_certificate_is_checked_in_full_and_its_fault_is_named() {
    assert_eq!(VALID.problems(), [None, None]);
    Case { presented: "v1.pem", ..VALID }.fails_with("X.509 version 1");
    Case { presented: "nameless.pem", ..VALID }.fails_with("has no subjectAltName");
    Case { presented: "self-signed.pem", ..VALID }.fails_with("is self-signed");
    Case { ca_file: "self-signed.pem", ..VALID }.fails_with("unknown authority");
    Case { host: "192.0.2.1", ..VALID }.fails_with("is for broker.test, and not for 192.0.2.1;");
    Case { year: 1970, ..VALID }.fails_with("this host's clock is behind, at 1970-01-01");
    Case { year: 2200, ..VALID }.fails_with("expired on 2126-");
}

#[test]
fn a_client_certificate_may_be_of_version_1_but_needs_its_own_key() {
    let with = |key| TlsClient::new(Some(&folder().join("ca.pem")), Some(identity("v1.pem", key)));
    assert!(with("server.key").is_ok());
    assert_eq!(with("ca.key").unwrap_err().0, "key_file");
}

#[test]
fn an_error_that_is_not_of_tls_is_left_alone() {
    assert_eq!(tls_problem(&std::io::Error::from(std::io::ErrorKind::ConnectionRefused)), None);
    assert_eq!(tls_problem(&std::io::Error::other("no route")), None);
}
