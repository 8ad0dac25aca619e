//! Finds a secret's file among the credentials that systemd has handed to the service.

use std::{fs::File, path::Path};

use super::problem::Problem;
use super::tree::{Content, Node, normal_key};

/// Redirects each `…_file` key to the credential of that name in `credentials`, if there is one.
/// Other file names stay relative to `folder`.
pub(super) fn redirect_files(
    tree: &mut Node,
    credentials: &Path,
    folder: &Path,
) -> Result<(), Problem> {
    let Content::Table(keys) = &mut tree.content else { return Ok(()) };
    // Under `tags`, the keys are the user's own names.
    for (key, node) in keys.iter_mut().filter(|(key, _)| normal_key(key) != "tags") {
        match &mut node.content {
            Content::Text(file) | Content::Untyped(file) if normal_key(key).ends_with("_file") => {
                // When systemd loads a folder of credentials, it names each one FOLDER_FILE.
                let credential = credentials.join(file.replace('/', "_"));
                if credential.is_file() {
                    *file = credential.to_string_lossy().into_owned();
                } else if file.starts_with("credentials/")
                    && File::open(folder.join(&file)).is_err()
                {
                    let fix = format!(
                        "{file:?} was not there when the service started; check the name, and restart the service"
                    );
                    return Err(Problem::new(fix).at(&node.origin).within(key));
                }
            }
            _ => {
                redirect_files(node, credentials, folder).map_err(|problem| problem.within(key))?;
            }
        }
    }
    Ok(())
}
