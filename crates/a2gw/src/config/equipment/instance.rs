use a2gw_core::Name;
use a2gw_core::internal::Equipment;

/// One entry of a device's `equipment`. The tags that its parts name may not exist.
pub(crate) struct Instance {
    pub(crate) device: Name,
    pub(crate) equipment: Equipment,
    /// The tags that its template has made for it.
    pub(crate) made_tags: Vec<Name>,
}

impl Instance {
    /// The tag that a name in the template stands for.
    pub(crate) fn tag_of(&self, part: &str) -> Option<&Name> {
        self.equipment.parts.iter().find(|(name, _)| **name == *part).map(|(_, tag)| tag)
    }

    pub(super) fn path(&self) -> [&str; 4] {
        ["devices", &self.device, "equipment", &self.equipment.name]
    }
}
