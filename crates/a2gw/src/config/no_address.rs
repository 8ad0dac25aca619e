//! The options of a tag that has no address of its own.

use std::{fmt, time::Duration};

use a2gw_core::internal::{ModbusPlace, Poll};
use a2gw_core::{Address, Cost, Kind, TagOptions};
use a2gw_util::KeyError;

use super::{Protocol, TagTable, UpdateMode};

const NO_COST: Cost = Cost { lane: 0, request: 0, reply: 0 };

/// Stands in for the address, so that such a tag's keys get the same checks as any other's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum NoAddress {
    Action,
    Formula(Kind),
    Total,
}

impl NoAddress {
    /// Applies the table's keys to `defaults`.
    pub(super) fn options<P: Protocol>(
        self,
        table: &TagTable,
        defaults: TagOptions,
    ) -> Result<TagOptions, KeyError> {
        if let Some(key) = table.given_keys().find(|key| !self.takes(key)) {
            return Err((key, format!("has no meaning for this {self}; remove it")));
        }
        if self == Self::Action && table.writable == Some(false) {
            let fix = "an action can always be triggered; remove this key, or the whole tag";
            return Err(("writable", fix.into()));
        }
        if matches!(self, Self::Formula(_)) && table.writable == Some(true) {
            return Err(("writable", "a formula can only be read; remove it".into()));
        }
        let options =
            table.options(&self, defaults, UpdateMode::Polled(Poll::Every(Duration::ZERO)))?;
        if ModbusPlace::configured(self.kind(), &options).is_some_and(P::is_in_fixed_map) {
            let fix = format!("this place belongs to the fixed map; use {}", P::FREE_ON_MODBUS);
            return Err(("modbus_address", fix));
        }
        Ok(options)
    }

    /// Whether the tag can have this key, of those that [`TagTable::given_keys`] lists.
    fn takes(self, key: &str) -> bool {
        match self {
            Self::Action => key == "write_limit",
            Self::Formula(_) => key == "type" || key == "states",
            Self::Total => false,
        }
    }
}

impl Address for NoAddress {
    fn kind(&self) -> Kind {
        match *self {
            Self::Action => Kind::Bit,
            Self::Formula(kind) => kind,
            Self::Total => Kind::Float,
        }
    }

    fn read_cost(&self) -> Option<Cost> {
        (*self != Self::Action).then_some(NO_COST)
    }

    fn write_cost(&self) -> Option<Cost> {
        Some(NO_COST)
    }
}

impl fmt::Display for NoAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Action => "action",
            Self::Formula(_) => "formula",
            Self::Total => "total",
        })
    }
}
