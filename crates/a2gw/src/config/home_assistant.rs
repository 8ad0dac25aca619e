//! The key `home_assistant` of a tag, a template or a piece of equipment.

use a2gw_core::Meaning;
use a2gw_core::internal::EntityOptions;
use schemars::JsonSchema;
use serde::Deserialize;

use super::deserialize::keys_of;
use super::schema::choices;
use super::table_or_flag::{OptionalTable, TableOrFlag};

pub(super) type HomeAssistantEntry = TableOrFlag<HomeAssistantTable>;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct HomeAssistantTable {
    /// Home Assistant's device class. It has to suit the tag and its `unit`.
    #[schemars(schema_with = "choices::device_class")]
    device_class: Option<String>,
    /// For a number: how Home Assistant keeps its statistics.
    #[schemars(schema_with = "choices::state_class")]
    state_class: Option<String>,
    /// The entity's category. Only a writable tag can be `"config"`.
    #[schemars(extend("enum" = ["config", "diagnostic", "none"]))]
    category: Option<String>,
    /// The entity's icon, such as `"mdi:pump"`.
    icon: Option<String>,
    /// For a `climate`: whether it heats or cools.
    #[schemars(extend("enum" = ["heat", "cool"], "default" = "heat"))]
    mode: Option<String>,
}

impl OptionalTable for HomeAssistantTable {
    const EXPECTED: &str = "true, false, or a table such as { device_class = \"door\" }, which in a \
                            tag list is a column home_assistant.device_class";
}

/// The keys that a tag can have in the table.
pub(super) fn home_assistant_keys() -> impl Iterator<Item = &'static str> {
    keys_of::<HomeAssistantTable>().iter().copied().filter(|&key| key != "mode")
}

impl HomeAssistantEntry {
    pub(super) fn options(&self) -> EntityOptions {
        let Some(table) = &self.0 else {
            return EntityOptions { is_left_out: true, ..EntityOptions::default() };
        };
        // Home Assistant's pages show `total_increasing` as "Total increasing".
        let spelt =
            |text: &Option<String>| Some(text.as_ref()?.trim().to_lowercase().replace(' ', "_"));
        EntityOptions {
            is_left_out: false,
            device_class: spelt(&table.device_class),
            state_class: spelt(&table.state_class),
            category: spelt(&table.category),
            icon: table.icon.as_ref().map(|icon| icon.trim().into()),
            mode: spelt(&table.mode),
        }
    }
}

/// A warning if Home Assistant could not show one of these states.
pub(super) fn doubt_about_states(meaning: &Meaning) -> Option<String> {
    let Meaning::States(names) = meaning else { return None };
    let name = names.values().find(|name| name.eq_ignore_ascii_case("none"))?;
    Some(format!(
        "Home Assistant takes a state named {name:?} to mean that the state is unknown; rename it"
    ))
}
