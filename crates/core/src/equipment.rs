//! A shutter, a pump or a heating circuit: some tags of one device that belong together.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Name;
use crate::entity_options::EntityOptions;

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
    /// The tags that its template has made for it.
    pub made_tags: Vec<Name>,
    /// How it appears in Home Assistant.
    pub home_assistant: EntityOptions,
}

impl Equipment {
    /// The name of the tag that is this part.
    pub fn tag_of(&self, part: &str) -> Option<&Name> {
        self.parts.iter().find(|(name, _)| **name == *part).map(|(_, tag)| tag)
    }
}

/// What a piece of equipment is.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
#[expect(missing_docs, reason = "docs/equipment.md lists each with its roles")]
pub enum EquipmentKind {
    Cover,
    Valve,
    Climate,
    Light,
    Fan,
}

/// A part that a kind of equipment knows of.
#[derive(Clone, Copy, Debug)]
pub struct EquipmentRole {
    /// The name of the part that fills it.
    pub name: &'static str,
    /// False if the equipment can do without it.
    pub is_required: bool,
    /// What it asks of its tag.
    pub needs: Need,
}

/// What a role asks of its tag.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// An action, or a writable bit.
    Command,
    /// A bit that can be read.
    Bit,
    /// A word without names, or a float.
    Number,
    /// A number, or named states.
    Level,
    /// Named states, a text or a bit.
    State,
}

impl EquipmentKind {
    /// The roles that equipment of this kind has.
    pub fn roles(self) -> Vec<EquipmentRole> {
        use Need::{Bit, Command, Level, Number, State};
        let required = |name, needs| EquipmentRole { name, is_required: true, needs };
        let optional = |name, needs| EquipmentRole { name, is_required: false, needs };
        match self {
            Self::Cover | Self::Valve => vec![
                required("open", Command),
                required("close", Command),
                optional("stop", Command),
                optional("state", State),
                optional("position", Number),
            ],
            Self::Climate => vec![
                required("temperature", Number),
                required("setpoint", Number),
                optional("on", Bit),
                optional("active", Bit),
            ],
            Self::Light => vec![required("on", Bit), optional("brightness", Number)],
            Self::Fan => vec![required("on", Bit), optional("speed", Level)],
        }
    }
}
