use std::io::{self, Write};

use crate::failure::Failure;
use crate::reload_socket;

/// The systemd unit's `RuntimeDirectory=`, for when this command is run outside the unit.
const DEFAULT_FOLDER: &str = "/run/a2gw";

pub(crate) async fn execute() -> Result<(), Failure> {
    let folder = reload_socket::runtime_folder().unwrap_or(DEFAULT_FOLDER.into());
    reload_socket::ask(&folder).await.map_err(Failure::Runtime)?;
    Ok(writeln!(io::stdout(), "reloaded")?)
}
