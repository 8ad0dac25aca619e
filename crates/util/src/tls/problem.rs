//! Turns a TLS error into a message for the user.

use std::io::{self, ErrorKind};

use jiff::Timestamp;
use rustls::pki_types::UnixTime;
use rustls::{AlertDescription, CertificateError, Error};

const PINNING_ADVICE: &str = "give the server's own certificate as `ca_file`";
const NOT_TLS_ADVICE: &str = "check the port in `url`, or use the scheme without TLS";

/// The cause and the fix, if TLS is why a client's connection failed.
///
/// It looks through the error's sources, so it takes the error of any library that wraps rustls.
pub fn tls_problem(error: &(dyn std::error::Error + 'static)) -> Option<String> {
    if let Some(error) = error.downcast_ref::<Error>() {
        return Some(explain(error));
    }
    let Some(error) = error.downcast_ref::<io::Error>() else {
        return tls_problem(error.source()?);
    };
    // `source` would skip the error that an `io::Error` wraps.
    tls_problem(error.get_ref()?)
}

/// Like [`tls_problem`], for an error during the handshake, where a hang-up also points to a cause.
pub fn tls_handshake_problem(error: &io::Error) -> Option<String> {
    let is_hang_up = matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
    let hang_up = || {
        format!(
            "the server hangs up in the TLS handshake, as a port without TLS does; {NOT_TLS_ADVICE}"
        )
    };
    tls_problem(error).or_else(|| is_hang_up.then(hang_up))
}

fn explain(error: &Error) -> String {
    use AlertDescription as Alert;
    match error {
        Error::InvalidCertificate(error) => format!("the server's certificate {}", certificate_fault(error)),
        Error::InvalidMessage(_) => format!("the server does not speak TLS there; {NOT_TLS_ADVICE}"),
        Error::AlertReceived(Alert::CertificateRequired) => {
            "the server wants a client certificate; give `cert_file` and `key_file`".into()
        }
        Error::AlertReceived(Alert::CertificateExpired) => {
            "the server finds the client certificate out of date; renew `cert_file`, or set the server's clock".into()
        }
        Error::AlertReceived(
            alert @ (Alert::AccessDenied
            | Alert::BadCertificate
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate),
        ) => format!(
            "the server wants a client certificate that it trusts ({alert:?}); check `cert_file`, and the server's authorities"
        ),
        // TLS 1.2 has no alert of its own for a missing client certificate.
        Error::AlertReceived(Alert::HandshakeFailure) => {
            "the server wants a client certificate, or has only outdated ciphers; give `cert_file` and `key_file`, or see its log".into()
        }
        Error::AlertReceived(Alert::ProtocolVersion) | Error::PeerIncompatible(_) => {
            format!("the server's TLS is too old ({error}); let it offer TLS 1.2 or 1.3")
        }
        _ => format!("TLS fails ({error}); see the server's log"),
    }
}

/// Completes "the server's certificate ...". Dates have no time of day, so that repeated failures
/// give the same message.
fn certificate_fault(error: &CertificateError) -> String {
    match error {
        CertificateError::UnknownIssuer => format!(
            "is from an unknown authority; check `ca_file`, which must hold that authority, or {PINNING_ADVICE}"
        ),
        CertificateError::BadSignature => format!(
            "does not match a signature: its authority was made anew, or the server has the wrong key; check `ca_file`, or {PINNING_ADVICE}"
        ),
        CertificateError::NotValidYetContext { time, not_before } => format!(
            "is valid only from {}, and this host's clock is behind, at {}; set the clock",
            date(*not_before),
            date(*time)
        ),
        CertificateError::ExpiredContext { time, not_after } => format!(
            "expired on {}; renew it, or set this host's clock if today is not {}",
            date(*not_after),
            date(*time)
        ),
        CertificateError::NotValidForNameContext { expected, presented } => {
            let host = expected.to_str();
            if presented.is_empty() {
                return format!(
                    "has no subjectAltName, and its common name does not count; issue it again for {host}, or {PINNING_ADVICE}"
                );
            }
            let names = Vec::from_iter(presented.iter().take(5).map(|name| bare_name(name))).join(", ");
            format!("is for {names}, and not for {host}; use its name in `url`, or {PINNING_ADVICE}")
        }
        CertificateError::InvalidPurposeContext { .. } => {
            format!("is not meant for a server; issue it again with serverAuth, or {PINNING_ADVICE}")
        }
        CertificateError::Other(other) => match other.0.downcast_ref() {
            Some(webpki::Error::UnsupportedCertVersion) => format!(
                "is of X.509 version 1, which cannot name a host; issue it again with a subjectAltName, or {PINNING_ADVICE}"
            ),
            Some(webpki::Error::CaUsedAsEndEntity) => {
                format!("is self-signed or an authority's, and is not in `ca_file`; {PINNING_ADVICE}")
            }
            _ => format!("cannot be used ({other}); issue it again, or {PINNING_ADVICE}"),
        },
        CertificateError::UnsupportedSignatureAlgorithmContext { .. }
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "uses an algorithm that is not supported, such as SHA-1; issue it again with SHA-256, and a P-256 or RSA key".into()
        }
        _ => format!("cannot be used ({error}); issue it again, or {PINNING_ADVICE}"),
    }
}

/// Extracts `host` from webpki's `DnsName("host")`, and makes it safe for a log.
fn bare_name(name: &str) -> String {
    let name = name.split_once('(').map_or(name, |(_, rest)| rest.trim_end_matches(')'));
    name.trim_matches('"').chars().take(80).flat_map(char::escape_debug).collect()
}

fn date(time: UnixTime) -> String {
    let time = i64::try_from(time.as_secs()).ok().and_then(|s| Timestamp::from_second(s).ok());
    time.unwrap_or(Timestamp::MAX).strftime("%Y-%m-%d").to_string()
}
