//! A shutter, a pump or a heating circuit: some tags of one device that belong together.

use serde::{Deserialize, Serialize};

use crate::Name;

/// One piece of equipment. Its tags are ordinary ones, so a service need not know of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Equipment {
    /// Its name within its device.
    pub name: Name,
    /// Free text for people.
    pub label: Option<String>,
    /// What it is. A part that has the name of one of this kind's roles fills that role.
    pub kind: Option<EquipmentKind>,
    /// Each part's name within the equipment, and the name of its tag.
    pub parts: Vec<(Name, Name)>,
}

/// What a piece of equipment is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "docs/equipment.md lists each with its roles")]
pub enum EquipmentKind {
    Cover,
    Valve,
    Climate,
    Light,
    Fan,
}
