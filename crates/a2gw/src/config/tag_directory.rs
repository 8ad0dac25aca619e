//! Looks up the tags of all devices by name, for the formulas, the totals and the equipment.

use std::collections::HashMap;

use a2gw_computed::TagId;
use a2gw_core::{Address, DeviceSpec, Kind, LineModel, Name, TagOptions, did_you_mean};

use super::tree::Node;
use super::{AnyAddress, PortSetup};

pub(super) struct TagDirectory<'a> {
    tree: &'a Node,
    /// In the order of the ports and their devices, which gives each its number in a [`TagId`].
    pub(super) devices: Vec<Entry<'a>>,
    by_name: HashMap<&'a str, usize>,
}

pub(super) struct Entry<'a> {
    pub(super) spec: &'a DeviceSpec<AnyAddress>,
    /// `None` if the device is not polled.
    pub(super) line: Option<&'a LineModel>,
    tags: HashMap<&'a str, usize>,
}

/// Why a name has no tag.
pub(super) enum Missing {
    /// The tag or its device has an error, which has been reported.
    Faulty,
    /// With the message for the user.
    Unknown(String),
}

impl Missing {
    pub(super) fn message(self) -> Option<String> {
        if let Self::Unknown(message) = self { Some(message) } else { None }
    }
}

/// What a computation needs to know about an input.
pub(super) struct TagFacts<'a> {
    pub(super) name: &'a Name,
    pub(super) kind: Kind,
    pub(super) is_readable: bool,
    pub(super) options: &'a TagOptions,
}

impl<'a> TagDirectory<'a> {
    pub(super) fn new(ports: &'a [PortSetup], tree: &'a Node) -> Self {
        let entries = |port: &'a PortSetup| {
            port.spec.devices.iter().map(move |spec| Entry {
                spec,
                line: port.is_polled.then_some(&port.spec.line),
                tags: spec.tag_options().map(|(name, _)| &**name).zip(0..).collect(),
            })
        };
        let devices: Vec<_> = ports.iter().flat_map(entries).collect();
        let by_name = devices.iter().map(|device| &*device.spec.name).zip(0..).collect();
        Self { tree, devices, by_name }
    }

    pub(super) fn device(&self, name: &str) -> Result<usize, Missing> {
        let configured = || self.tree.entries_at(&["devices"]).map(|(name, _)| name);
        self.by_name
            .get(name)
            .copied()
            .ok_or_else(|| missing(name, configured, "there is no device"))
    }

    /// `other_names` would be valid too, and are only for the hint at a similar name.
    pub(super) fn tag(
        &self,
        device: usize,
        name: &str,
        other_names: &[&str],
    ) -> Result<TagId, Missing> {
        let Entry { spec, tags, .. } = &self.devices[device];
        // A tag with an error is only in the tree, and a default tag only in the spec.
        let known = || {
            let configured =
                self.tree.entries_at(&["devices", &spec.name, "tags"]).map(|(name, _)| name);
            let only_in_tree = configured.filter(|name| !tags.contains_key(name));
            spec.tag_options()
                .map(|(name, _)| &**name)
                .chain(only_in_tree)
                .chain(other_names.iter().copied())
        };
        let tag = tags
            .get(name)
            .ok_or_else(|| missing(name, known, &format!("`{}` has no tag", spec.name)))?;
        Ok(TagId { device, tag: *tag })
    }

    pub(super) fn facts(&self, TagId { device, tag }: TagId) -> TagFacts<'a> {
        let DeviceSpec { tags, actions, computed_tags, .. } = self.devices[device].spec;
        if let Some((name, address, options)) = tags.get(tag) {
            TagFacts {
                name,
                kind: address.kind(),
                is_readable: address.read_cost().is_some(),
                options,
            }
        } else if let Some(action) = actions.get(tag - tags.len()) {
            TagFacts {
                name: &action.name,
                kind: Kind::Bit,
                is_readable: false,
                options: &action.options,
            }
        } else {
            let tag = &computed_tags[tag - tags.len() - actions.len()];
            TagFacts { name: &tag.name, kind: tag.kind, is_readable: true, options: &tag.options }
        }
    }

    /// The path in the tree of one of a tag's keys.
    pub(super) fn path(&self, id: TagId, key: &'a str) -> [&'a str; 5] {
        ["devices", &self.devices[id.device].spec.name, "tags", self.facts(id).name, key]
    }

    /// A tag as a formula on `device` names it.
    pub(super) fn name_from(&self, device: usize, id: TagId) -> String {
        let (owner, tag) = (&self.devices[id.device].spec.name, self.facts(id).name);
        if id.device == device { tag.to_string() } else { format!("devices.{owner}.{tag}") }
    }
}

fn missing<'a, I: Iterator<Item = &'a str>>(
    name: &str,
    known: impl Fn() -> I,
    start: &str,
) -> Missing {
    match known().any(|known| known == name) {
        true => Missing::Faulty,
        false => Missing::Unknown(format!("{start} `{name:.64}`; {}", did_you_mean(name, known()))),
    }
}
