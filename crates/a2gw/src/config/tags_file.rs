//! Brings each device's `tags_file` into the tree, so that its rows are checked like any other tag.

use std::path::Path;

use super::origin::Origin;
use super::problem::Problem;
use super::spreadsheet::{self, MAX_TAGS};
use super::text;
use super::tree::{Content, Node, normal_key};

/// File names are relative to `folder`.
pub(super) fn include(tree: &mut Node, folder: &Path) -> Result<(), Problem> {
    let Some(Content::Table(devices)) = tree.child("devices").map(|node| &mut node.content) else {
        return Ok(());
    };
    let mut total = 0;
    for (name, device) in devices {
        include_one(device, folder).map_err(|problem| problem.within(name).within("devices"))?;
        if let Some(Node { content: Content::Table(tags), origin }) = device.child("tags") {
            total += tags.len();
            if total > MAX_TAGS {
                let fix = "there are more than 100,000 tags; share them among several gateways";
                return Err(Problem::new(fix).at(origin));
            }
        }
    }
    Ok(())
}

fn include_one(device: &mut Node, folder: &Path) -> Result<(), Problem> {
    let Some(Node { content: Content::Text(file) | Content::Untyped(file), origin }) =
        device.child("tags_file")
    else {
        return Ok(());
    };
    let (path, origin) = (folder.join(file.trim()), origin.clone());
    let shown = path.display().to_string();
    let text = text::read(&path).map_err(|message| {
        Problem::new(format!("{shown}: {message}")).at(&origin).within("tags_file")
    })?;
    let rows = spreadsheet::read_tags(&shown, &text).map_err(|problem| problem.within("tags"))?;

    let Content::Table(tags) = &mut device.entry("tags", &origin).content else { return Ok(()) };
    // A variable that overrides a key of a row's tag has created that tag already. The row replaces
    // it, and the caller then applies the variables again.
    let from_variables = tags.iter().filter(|(_, tag)| matches!(tag.origin, Origin::Variable(_)));
    let from_variables: Vec<_> = from_variables.map(|(name, _)| name.clone()).collect();
    for (name, tag) in rows {
        if let Some(key) = from_variables.iter().find(|key| normal_key(key) == normal_key(&name)) {
            tags.shift_remove(key);
        }
        if let Some(other) = tags.get(&name) {
            let fix = format!("this name is also at {}; rename one of the two", other.origin);
            return Err(Problem::new(fix).at(&tag.origin).within(&name).within("tags"));
        }
        tags.insert(name, tag);
    }
    Ok(())
}
