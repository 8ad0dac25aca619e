//! Adds the tags of a tag list or a template to a device's table, where they are checked like any other.

use super::problem::Problem;
use super::problems::Problems;
use super::spelling::is_same_key;
use super::tree::Node;

/// `path` is the device's, for messages.
pub(super) fn add_tags(
    device: &mut Node,
    new: Vec<(String, Node)>,
    path: &str,
    problems: &mut Problems,
) {
    let origin = device.origin.clone();
    if new.is_empty() {
        return;
    }
    let Some(table) = device.entry("tags", &origin).as_table_mut() else { return };
    let tags = &mut table.entries;
    // A variable that overrides a key of a new tag has created that tag already. The new one
    // replaces it, and the caller then applies the variables again.
    let from_variables = tags.iter().filter(|(_, tag)| tag.origin.is_variable());
    let from_variables: Vec<_> = from_variables.map(|(name, _)| name.clone()).collect();
    tags.reserve_exact(new.len());
    for (name, tag) in new {
        if let Some(key) = from_variables.iter().find(|key| is_same_key(key, &name)) {
            tags.shift_remove(key);
        }
        match tags.get(name.as_str()) {
            Some(other) => {
                let fix = format!("this name is also at {}; rename one of the two", other.origin);
                problems.add(
                    Problem::new(fix).at(&tag.origin).within(&name).within("tags").within(path),
                );
            }
            None => _ = tags.insert(name.into(), tag),
        }
    }
}
