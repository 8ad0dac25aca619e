//! A device's tags, taken together.

use std::collections::HashMap;
use std::time::Duration;

use a2gw_core::{Address as _, Name, TagOptions};
use a2gw_drivers::alpha2::Target;
use a2gw_modbus::{Place, Table};
use alpha2::Area;
use indexmap::IndexMap;

use super::address::{AnyAddress, Dialect, usual_options};
use super::problem::Findings;
use super::tag_table::{Pace, TagEntry, TagTable};

pub(crate) type TagSpec<A = Target> = (Name, A, TagOptions);

/// A read-only tag of an α2 that is named by its address.
pub(crate) fn plain_tag(target: Target, poll: Duration) -> Option<TagSpec> {
    let mut options = usual_options(target);
    options.poll = poll;
    Some((target.to_string().parse().ok()?, target, options))
}

/// The tags of a device that has none in the configuration.
fn usual_tags(dialect: Dialect<'_>, pace: Pace) -> Vec<TagSpec<AnyAddress>> {
    let addresses = match dialect {
        Dialect::Alpha2(model) => {
            let terminals = Area::Input.addresses().chain(Area::Output.addresses());
            let present = terminals.filter(|&address| model.is_none_or(|model| model.has(address)));
            present.map(|address| address.to_string()).collect()
        }
        Dialect::F2 => vec!["type".into(), "mode".into()],
        Dialect::Sms => vec!["display".into()],
        Dialect::Frames(_) => Vec::new(),
    };
    let tag = |address: String| {
        let (target, options) = TagTable::at(&address).set_up(dialect, pace).ok()?;
        Some((address.parse().ok()?, target, options))
    };
    addresses.into_iter().filter_map(tag).collect()
}

pub(super) fn set_up(
    device: &Name,
    entries: &IndexMap<Name, TagEntry>,
    dialect: Dialect<'_>,
    pace: Pace,
    findings: &mut Findings<'_>,
) -> Vec<TagSpec<AnyAddress>> {
    if entries.is_empty() {
        return usual_tags(dialect, pace);
    }
    let (mut tags, mut taken) = (Vec::with_capacity(entries.len()), Taken::default());
    for (name, TagEntry(table)) in entries {
        let path = ["devices", device, "tags", name];
        let Some((target, options)) = findings.check(&path, table.set_up(dialect, pace)) else {
            continue;
        };
        if let Some((other, clash)) = taken.clash(name, &target, &options) {
            let there = findings.origin(&["devices", device, "tags", other]);
            findings.error(&path, format!("tags `{other}` ({there}) and `{name}` {clash}"));
        }
        tags.push((name.clone(), target, options));
    }
    tags
}

/// What a device's earlier tags have claimed.
#[derive(Default)]
struct Taken<'a> {
    types: HashMap<alpha2::Address, (Target, &'a Name)>,
    writers: Vec<(AnyAddress, &'a Name)>,
    /// By whether it is a bit, and by its Modbus address.
    places: HashMap<(bool, usize), (AnyAddress, &'a Name)>,
}

impl<'a> Taken<'a> {
    fn clash(
        &mut self,
        name: &'a Name,
        target: &AnyAddress,
        options: &TagOptions,
    ) -> Option<(&'a Name, String)> {
        if let Some((ours, address)) =
            target.alpha2().and_then(|ours| Some((ours, ours.address()?)))
        {
            let (theirs, other) = *self.types.entry(address).or_insert((ours, name));
            if theirs != ours {
                return Some((
                    other,
                    format!("give {target} two types; it is a word or a time switch"),
                ));
            }
        }
        if options.writable {
            if let Some((_, other)) =
                self.writers.iter().find(|(theirs, _)| theirs.overlaps(target))
            {
                return Some((other, format!("can both write {target}; keep `writable` on one")));
            }
            let is_confused = |(theirs, _): &&(AnyAddress, _)| {
                theirs.sms().zip(target.sms()).is_some_and(|(a, b)| a.is_confused_with(b))
            };
            if let Some((_, other)) = self.writers.iter().find(is_confused) {
                let why = "have commands of which one is part of the other, so one message would set off both blocks; rename one, also in the controller";
                return Some((other, why.into()));
            }
            self.writers.push((target.clone(), name));
        }
        // The α2's own map has no overlaps.
        let place = target
            .alpha2()
            .is_none()
            .then(|| Place::of(&target.to_string(), target.kind(), options))??;
        (place.start..place.start + place.count).find_map(|at| {
            let (theirs, other) = self
                .places
                .entry((place.table == Table::Bits, at))
                .or_insert((target.clone(), name));
            (theirs != target)
                .then(|| (*other, format!("are both at the Modbus address {at}; move one")))
        })
    }
}
