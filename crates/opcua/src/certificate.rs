//! The server's own certificate, which is made at the first start.

use std::{io, path::Path};

use a2gw_core::save_file;
use opcua::crypto::{CertificateStore, X509, X509Data};

pub(crate) const CERTIFICATE: &str = "certificate.der";
pub(crate) const KEY: &str = "key.pem";
/// No one will be there to renew it.
const VALID_DAYS: u32 = 20 * 365;

/// The application's URI, as the certificate in `folder` has it. The error says what to do.
pub(crate) fn load_or_make(folder: &Path, host: &str) -> Result<String, String> {
    let (path, shown) = (folder.join(CERTIFICATE), folder.display());
    if !path.exists() {
        make(folder, host).map_err(|error| {
            format!("cannot make its certificate in {shown}: {error}; set `data_dir` to a folder that this user may write")
        })?;
    }
    let read = || {
        let certificate = CertificateStore::read_cert(&path).ok()?;
        CertificateStore::read_pkey(&folder.join(KEY)).ok()?;
        Some((certificate.common_name().ok()?, certificate.thumbprint().as_hex_string()))
    };
    let (name, thumbprint) = read().ok_or_else(|| {
        format!("cannot read its certificate and key in {shown}; restore them, or delete {CERTIFICATE} for new ones")
    })?;
    tracing::info!(thumbprint, "OPC UA: the certificate is {}", path.display());
    Ok(uri(name.trim_start_matches("CN=")))
}

/// It does not follow the host's name, which in a container is new at each start.
fn uri(common_name: &str) -> String {
    format!("urn:a2gw:{common_name}")
}

fn make(folder: &Path, host: &str) -> io::Result<()> {
    let common_name = format!("a2gw-{:08x}", fastrand::u32(..));
    let mut alt_host_names =
        X509Data::alt_host_names(&uri(&common_name), Some(vec![host.into()]), true, true, false);
    alt_host_names.add_address("127.0.0.1");
    let (certificate, key) = X509::cert_and_pkey(&X509Data {
        key_size: 2048,
        common_name,
        organization: "a2gw".into(),
        organizational_unit: String::new(),
        country: String::new(),
        state: String::new(),
        alt_host_names,
        certificate_duration_days: VALID_DAYS,
    })
    .map_err(io::Error::other)?;
    let key = key.to_der().map_err(io::Error::other)?;
    let key = key.to_pem("PRIVATE KEY", Default::default()).map_err(io::Error::other)?;
    // The certificate comes last, so that a power cut leaves both or a fresh start.
    save_file(&folder.join(KEY), key.as_bytes(), 0o600)?;
    save_file(&folder.join(CERTIFICATE), &certificate.to_der().map_err(io::Error::other)?, 0o644)
}
