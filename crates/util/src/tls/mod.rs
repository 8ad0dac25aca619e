//! Certificates and keys that a configuration names, and the client side of TLS.

mod certificates;
mod client;
mod problem;

pub use certificates::{Identity, crypto_provider, read_certificates, trusted_authorities};
pub use client::TlsClient;
pub use problem::{tls_handshake_problem, tls_problem};
