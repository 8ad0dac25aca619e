//! The keys of `[devices.NAME]` that every driver has.

use a2gw_core::internal::Poll;
use a2gw_core::{Interval, Name, TagOptions};
use a2gw_util::KeyError;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::equipment::InstanceTable;
use super::schema::choices;
use super::tag_table::TagEntry;

#[derive(Deserialize, JsonSchema)]
pub(super) struct DeviceTable {
    /// The name of its port. Required.
    pub(super) port: String,
    /// Its station number: 0 to 15 for an α2, as set on the controller. Each device on a port needs
    /// its own.
    #[serde(default)]
    #[schemars(range(min = 0, max = 246))]
    pub(super) station: i64,
    /// Its model. For an α2, an address that the model lacks is then an error.
    #[schemars(schema_with = "choices::model")]
    pub(super) model: Option<String>,
    /// Its unit on Modbus. By default it is `station` plus 1.
    #[schemars(range(min = 1, max = 247))]
    modbus_unit: Option<i64>,
    /// How often its tags are read. `"auto"` gives the line to those that move, and `"0s"` reads all
    /// as often as the line allows.
    #[schemars(extend("default" = Interval(TagOptions::default().poll).to_string()))]
    pub(super) poll: Option<Poll>,
    /// For a device that is not polled: the age at which its values are `stale`.
    pub(super) stale_after: Option<Interval>,
    /// A tag list, as .xlsx or CSV, which adds a tag for each row.
    // The file's rows have been added to `tags` before this table is read.
    #[serde(rename = "tags_file")]
    _tags_file: Option<String>,
    /// The sheet of `tags_file`, if several have a tag list.
    #[serde(rename = "tags_sheet")]
    _tags_sheet: Option<String>,
    /// Its tags, each an address such as `flow = "AI1"`, or a table. With none, it gets one for
    /// each input and output.
    // They are read one by one.
    #[serde(rename = "tags")]
    #[schemars(with = "IndexMap<Name, TagEntry>")]
    _tags: Option<IgnoredAny>,
    /// Its shutters, pumps and the like, each made from a template or from its tags.
    // Its templates' tags have been added to `tags` before this table is read.
    #[serde(rename = "equipment")]
    #[schemars(with = "IndexMap<Name, InstanceTable>")]
    _equipment: Option<IgnoredAny>,
}

impl DeviceTable {
    pub(super) fn modbus_unit(&self) -> Result<u8, KeyError> {
        match self.modbus_unit.unwrap_or(self.station.saturating_add(1)) {
            unit @ 1..=247 => Ok(unit as u8),
            _ => Err(("modbus_unit", "must be from 1 to 247".into())),
        }
    }
}
