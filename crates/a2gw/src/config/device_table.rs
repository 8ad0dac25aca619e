//! The keys of `[devices.NAME]` that every driver has.

use a2gw_core::Interval;
use a2gw_util::KeyError;
use serde::{Deserialize, de::IgnoredAny};

#[derive(Deserialize)]
pub(super) struct DeviceTable {
    pub(super) port: String,
    #[serde(default)]
    pub(super) station: i64,
    pub(super) model: Option<String>,
    modbus_unit: Option<i64>,
    pub(super) poll: Option<Interval>,
    pub(super) stale_after: Option<Interval>,
    /// The file's rows have been added to `tags` before this table is read.
    #[serde(rename = "tags_file")]
    _tags_file: Option<String>,
    #[serde(rename = "tags_sheet")]
    _tags_sheet: Option<String>,
    /// They are read one by one.
    #[serde(rename = "tags")]
    _tags: Option<IgnoredAny>,
    /// Its templates' tags have been added to `tags` before this table is read.
    #[serde(rename = "equipment")]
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
