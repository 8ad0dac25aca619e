//! Finds a secret's file among the credentials that systemd has handed to the service.

use std::path::Path;

use super::tree::{Content, Node, plain_key};

/// Points the `…_file` keys at their credentials in `folder`, where those exist.
pub(super) fn prefer(tree: &mut Node, folder: &Path) {
    let Content::Table(keys) = &mut tree.content else { return };
    // Under `tags`, the keys are the user's own names.
    for (key, node) in keys.iter_mut().filter(|(key, _)| plain_key(key) != "tags") {
        match &mut node.content {
            Content::Text(file) | Content::Untyped(file) if plain_key(key).ends_with("_file") => {
                // This is how systemd names the files of a folder that it loads.
                let credential = folder.join(file.replace('/', "_"));
                if credential.is_file() {
                    *file = credential.to_string_lossy().into_owned();
                }
            }
            _ => prefer(node, folder),
        }
    }
}
