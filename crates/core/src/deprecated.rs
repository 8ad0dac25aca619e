//! Released items that have been renamed or have left this crate. They keep working.
#![expect(deprecated, reason = "these items refer to each other")]

use std::path::Path;
use std::{fs::File, io, sync::Arc};

use a2gw_util::{files, tls};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::sync::watch;

use crate::events::AlarmCursor;
use crate::{Address, Fault, Gateway, Name, PortContext, Tokens, WriteRequest};

/// The old name of [`PortContext`].
#[deprecated(note = "use `PortContext`")]
pub type Board<A> = PortContext<A>;

/// The old name of [`WriteRequest`].
#[deprecated(note = "use `WriteRequest`")]
pub type Order<A> = WriteRequest<A>;

impl<A: Address> PortContext<A> {
    /// The old name of [`take_write`](Self::take_write).
    #[deprecated(note = "use `take_write`")]
    pub fn take_order(&self, device: usize, fits: impl Fn(&A) -> bool) -> Option<WriteRequest<A>> {
        self.take_write(device, fits)
    }
}

impl Fault {
    /// The old name of [`is_rejection`](Self::is_rejection).
    #[deprecated(note = "use `is_rejection`")]
    pub fn is_objection(&self) -> bool {
        self.is_rejection()
    }
}

impl Gateway {
    /// The old name of [`mark_stale_values`](Self::mark_stale_values).
    #[deprecated(note = "use `mark_stale_values`")]
    pub async fn watch_ages(self) {
        self.mark_stale_values().await;
    }

    /// The old name of [`alarm_updates`](Self::alarm_updates).
    #[deprecated(note = "use `alarm_updates`")]
    pub fn alarm_news(&self) -> watch::Receiver<u64> {
        self.alarm_updates()
    }

    /// The id of the last event that the webhook has delivered. At first, that of the latest event.
    #[deprecated(note = "this position belongs to the webhook; keep your own for `alarm_events`")]
    pub fn notified(&self) -> u64 {
        AlarmCursor::open(self, "webhook").position()
    }

    /// Sets the position that [`notified`](Self::notified) returns.
    #[deprecated(note = "this position belongs to the webhook; keep your own for `alarm_events`")]
    pub fn set_notified(&self, id: u64) {
        AlarmCursor::open(self, "webhook").advance(id);
    }
}

impl Tokens {
    /// The old name of [`find_duplicates`](Self::find_duplicates).
    #[deprecated(note = "use `find_duplicates`")]
    pub fn twins(&self) -> Option<(&Name, &Name)> {
        self.find_duplicates()
    }
}

/// Keeps text from becoming a formula when a spreadsheet opens a CSV file.
#[deprecated(note = "CSV quoting is outside the scope of this crate")]
pub mod formula {
    /// The cell for `text`, with a leading apostrophe where needed.
    pub fn guard(text: &str) -> String {
        a2gw_util::spreadsheet::escape(text)
    }

    /// The inverse of [`guard`].
    pub fn unguard(cell: &str) -> &str {
        a2gw_util::spreadsheet::unescape(cell)
    }
}

/// Creates the folder of `path`, and keeps other gateways off that file until the returned lock
/// file is closed.
#[deprecated(
    note = "file handling is outside the scope of this crate; use `std::fs::File::try_lock`"
)]
pub fn claim_file(path: &Path) -> Result<File, String> {
    files::lock(path).map_err(|error| error.explain(path))
}

/// Replaces a small file atomically. It blocks.
#[deprecated(note = "file handling is outside the scope of this crate")]
pub fn save_file(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    files::save(path, bytes, mode)
}

/// A certificate with its chain, and its key.
#[deprecated(note = "TLS is outside the scope of this crate; use rustls")]
#[derive(Debug, PartialEq, Eq)]
pub struct Identity(tls::Identity);

impl Identity {
    /// Reads a table's `cert_file` and `key_file` from `folder`. The error names the key at fault.
    pub fn load(
        folder: &Path,
        cert_file: Option<&Path>,
        key_file: Option<&Path>,
    ) -> Result<Option<Self>, (&'static str, String)> {
        Ok(tls::Identity::load(folder, cert_file, key_file)?.map(Self))
    }

    /// Copies of the chain and the key, for rustls.
    pub fn parts(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        self.0.parts()
    }
}

/// The certificates in a PEM file. A file with none is an error.
#[deprecated(note = "TLS is outside the scope of this crate; use rustls")]
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    tls::read_certificates(path)
}

/// The authorities in `ca_file`, or else the system's. Finding none is an error.
#[deprecated(note = "TLS is outside the scope of this crate; use rustls")]
pub fn trusted_authorities(ca_file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>, String> {
    tls::trusted_authorities(ca_file)
}

/// The cryptography for every TLS connection.
#[deprecated(note = "TLS is outside the scope of this crate; use rustls")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    tls::crypto_provider()
}
