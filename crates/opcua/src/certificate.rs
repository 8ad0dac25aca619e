//! The server's own certificate, which is made at the first start.

use std::{fs, io, path::Path};

use a2gw_util::files;
use opcua::crypto::{KeySize, PrivateKey, X509, X509Data};

pub(crate) const CERTIFICATE: &str = "certificate.der";
pub(crate) const KEY: &str = "key.pem";
/// Where the library stores the certificates of clients. It rejects a client whose certificate it
/// cannot store.
pub(crate) const SCRATCH: &str = "scratch";
/// The certificate has a long life, as the gateway runs unattended.
const VALID_DAYS: u32 = 20 * 365;
const UNWRITABLE: &str = "make room, or set `data_dir` to a folder that this user may write";

/// Returns the application URI of the certificate in `folder`, which it makes if there is none. The
/// error says what to do. A damaged certificate is never replaced, as every client would have to
/// trust the new one.
pub(crate) fn load_or_make(folder: &Path, host: &str) -> Result<String, String> {
    use io::ErrorKind::{NotADirectory, NotFound};

    let (path, shown) = (folder.join(CERTIFICATE), folder.display());
    if path.symlink_metadata().is_err_and(|error| matches!(error.kind(), NotFound | NotADirectory))
    {
        make(folder, host).map_err(|error| {
            format!("cannot make its certificate in {shown}: {error}; {UNWRITABLE}")
        })?;
        tracing::info!("OPC UA: a new certificate has been made, which each client has to trust");
    }
    let (certificate, name) = load(folder)?;
    make_scratch(folder)?;
    let thumbprint = certificate.thumbprint().as_hex_string();
    tracing::info!(thumbprint, "OPC UA: the certificate is {}", path.display());
    Ok(uri(name.trim_start_matches("CN=")))
}

/// Checks that the certificate loads and the scratch folder is writable, as no client can connect
/// otherwise. The library reads the files again for each client.
pub(crate) fn check(folder: &Path) -> Result<(), String> {
    check_loadable(folder)?;
    let probe = folder.join(SCRATCH).join("probe");
    let written = fs::write(&probe, [0; 4096]);
    let _ = fs::remove_file(&probe);
    written.map_err(|error| unwritable_scratch(folder, &error))
}

/// Checks that the library could load the certificate. If that fails at its start, it serves
/// without one from then on.
pub(crate) fn check_loadable(folder: &Path) -> Result<(), String> {
    load(folder).and_then(|_| make_scratch(folder))
}

fn make_scratch(folder: &Path) -> Result<(), String> {
    let make = |name| fs::create_dir_all(folder.join(SCRATCH).join(name));
    ["trusted", "rejected"]
        .into_iter()
        .try_for_each(make)
        .map_err(|error| unwritable_scratch(folder, &error))
}

fn unwritable_scratch(folder: &Path, error: &io::Error) -> String {
    let scratch = folder.join(SCRATCH);
    format!(
        "cannot accept clients, as it cannot write in {}: {error}; {UNWRITABLE}",
        scratch.display()
    )
}

/// The certificate, and its common name.
fn load(folder: &Path) -> Result<(X509, String), String> {
    let unusable = |name: &str, why: &str| {
        format!(
            "cannot use {}: {why}; restore {CERTIFICATE} and {KEY}, or delete {CERTIFICATE} and \
             reload for new ones, which each client then has to trust",
            folder.join(name).display()
        )
    };
    let read =
        |name| fs::read(folder.join(name)).map_err(|error| unusable(name, &error.to_string()));
    let damaged = |name| unusable(name, "it is damaged");
    let certificate = X509::from_der(&read(CERTIFICATE)?).map_err(|_| damaged(CERTIFICATE))?;
    let name = certificate.common_name().map_err(|_| damaged(CERTIFICATE))?;
    let key = PrivateKey::from_pem(&read(KEY)?).map_err(|_| damaged(KEY))?;
    let mut signature = vec![0; key.size()];
    let verified = key
        .sign_sha256(b"", &mut signature)
        .and_then(|_| certificate.public_key()?.verify_sha256(b"", &signature));
    match verified {
        Ok(true) => Ok((certificate, name)),
        _ => Err(unusable(CERTIFICATE, &format!("it is damaged, or {KEY} is not its key"))),
    }
}

/// The application URI. It does not depend on the host's name, which in a container changes at each
/// start.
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
    // The certificate is saved last. If a power cut leaves only the key, the next start finds no
    // certificate, and makes both anew.
    files::save(&folder.join(KEY), key.as_bytes(), 0o600)?;
    files::save(&folder.join(CERTIFICATE), &certificate.to_der().map_err(io::Error::other)?, 0o644)
}
