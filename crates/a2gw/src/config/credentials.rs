//! Finds a secret's file among the credentials that systemd has handed to the service.

use std::path::Path;

use super::tree::{Content, Node, plain_key};

/// Points each service's `…_file` keys at their credentials in `folder`, where those exist.
pub(super) fn prefer(tree: &mut Node, folder: &Path) {
    let Content::Table(tables) = &mut tree.content else { return };
    for table in tables.values_mut() {
        let Content::Table(keys) = &mut table.content else { continue };
        for (_, node) in keys.iter_mut().filter(|(key, _)| plain_key(key).ends_with("_file")) {
            let (Content::Text(file) | Content::Untyped(file)) = &mut node.content else {
                continue;
            };
            // This is how systemd names the files of a folder that it loads.
            let credential = folder.join(file.replace('/', "_"));
            if credential.is_file() {
                *file = credential.to_string_lossy().into_owned();
            }
        }
    }
}
