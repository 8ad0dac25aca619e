//! A device's tags, taken together.

use std::collections::HashMap;
use std::time::Duration;

use a2gw_core::{Interval, Name, TagOptions};
use a2gw_drivers::alpha2::Target;
use alpha2::{Area, Model};
use indexmap::IndexMap;

use super::problem::Findings;
use super::tag_table::{TagEntry, check_poll, usual_options};

pub(crate) type TagSpec = (Name, Target, TagOptions);

/// A read-only tag that is named by its address.
pub(crate) fn plain_tag(target: Target, poll: Duration) -> Option<TagSpec> {
    let mut options = usual_options(target);
    options.poll = poll;
    Some((target.to_string().parse().ok()?, target, options))
}

pub(super) fn set_up(
    device: &Name,
    entries: &IndexMap<Name, TagEntry>,
    model: Option<Model>,
    poll: Option<Interval>,
    findings: &mut Findings<'_>,
) -> Vec<TagSpec> {
    findings.check(&["devices", device], check_poll(poll));
    let poll = poll.map_or(TagOptions::default().poll, |poll| poll.0);
    if entries.is_empty() {
        let terminals = Area::Input.addresses().chain(Area::Output.addresses());
        let present = terminals.filter(|&address| model.is_none_or(|model| model.has(address)));
        return present.filter_map(|address| plain_tag(Target::Numbered(address), poll)).collect();
    }
    let mut tags = Vec::with_capacity(entries.len());
    let (mut writers, mut types) = (HashMap::new(), HashMap::new());
    for (name, TagEntry(table)) in entries {
        let path = ["devices", device, "tags", name];
        let Some((target, options)) = findings.check(&path, table.set_up(model, poll)) else {
            continue;
        };
        let first = target.address().map(|address| *types.entry(address).or_insert((target, name)));
        let clash = match first.filter(|&(other_type, _)| other_type != target) {
            Some((_, other)) => {
                Some((other, format!("give {target} two types; it is a word or a time switch")))
            }
            None if options.writable => writers
                .insert(target, name)
                .map(|other| (other, format!("can both write {target}; keep `writable` on one"))),
            None => None,
        };
        if let Some((other, clash)) = clash {
            let there = findings.origin(&["devices", device, "tags", other]);
            findings.error(&path, format!("tags `{other}` ({there}) and `{name}` {clash}"));
        }
        tags.push((name.clone(), target, options));
    }
    tags
}
