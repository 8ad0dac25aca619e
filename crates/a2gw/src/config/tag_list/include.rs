//! Brings each device's `tags_file` into the tree, so that its rows are checked like any other tag.

use std::path::Path;

use a2gw_util::{KeyError, text::read_bytes};

use super::csv_file::CsvFile;
use super::reader::TagList;
use super::sheet::Sheet;
use super::workbook::{self, Workbook};
use crate::config::added_tags::add_tags;
use crate::config::budget::{Budget, MAX_TAGS};
use crate::config::origin::Origin;
use crate::config::problem::Problem;
use crate::config::problems::Problems;
use crate::config::text;
use crate::config::tree::Node;

/// A device with no tags gets up to this many, for its inputs and outputs.
const MAX_DEFAULT_TAGS: usize = 24;

/// File names are relative to `folder`. The error means that the configuration is too large.
pub(crate) fn include(
    tree: &mut Node,
    folder: &Path,
    budget: &mut Budget,
    problems: &mut Problems,
) -> Result<(), Problem> {
    let Some(devices) = tree.child_mut("devices").and_then(Node::as_table_mut) else {
        return Ok(());
    };
    let mut total = 0;
    for (name, device) in &mut devices.entries {
        let path = format!("devices.{name}");
        match read_list(device, &path, folder, budget, problems) {
            Ok(rows) => add_tags(device, rows, &path, problems),
            Err(problem) if budget.check().is_err() => return Err(problem),
            Err(problem) => problems.add(problem.within("tags_file").within(&path)),
        }
        let listed = device.find(&["tags"]).map_or(0, |tags| tags.entries().len());
        total += if listed > 0 { listed } else { MAX_DEFAULT_TAGS };
        if total > MAX_TAGS {
            let fix = "there are more than 100,000 tags; share them among several gateways";
            return Err(Problem::new(fix).at(device.origin_of(&["tags"])));
        }
    }
    Ok(())
}

fn read_list(
    device: &Node,
    path: &str,
    folder: &Path,
    budget: &mut Budget,
    problems: &mut Problems,
) -> Result<Vec<(String, Node)>, Problem> {
    let Some(name) = device.find(&["tags_file"]).and_then(Node::as_text) else {
        return Ok(Vec::new());
    };
    let location = folder.join(name);
    let file = Origin::file(&location.display().to_string());
    let at_key = |key| {
        let (origin, file) = (device.origin_of(&[key]), &file);
        move |why: String| Problem::new(format!("{file}: {why}")).at(origin)
    };
    let sheet_name = device.find(&["tags_sheet"]).and_then(Node::as_text);
    let bytes = read_bytes(&location, text::MAX_MEGABYTES).map_err(at_key("tags_file"))?;
    let mut sheet =
        open(bytes, sheet_name, &file, problems).map_err(|(key, why)| at_key(key)(why))?;
    TagList::new(&mut *sheet, &file)?.tags(&format!("{path}.tags"), budget, problems)
}

/// Opens a workbook's sheet, or CSV. The error follows the file's name.
pub(super) fn open(
    bytes: Vec<u8>,
    sheet_name: Option<&str>,
    file: &Origin,
    problems: &mut Problems,
) -> Result<Box<dyn Sheet>, KeyError> {
    let of_file = |why| ("tags_file", why);
    if workbook::is_workbook(&bytes) {
        Ok(Box::new(Workbook::open(bytes, sheet_name, file.clone()).map_err(of_file)?))
    } else if sheet_name.is_some() {
        Err(("tags_sheet", "is text, and has no sheets; remove `tags_sheet`".into()))
    } else {
        let text = text::decode(&bytes, file, problems).map_err(of_file)?;
        drop(bytes);
        Ok(Box::new(CsvFile::new(text, file.clone())))
    }
}
