//! A unit's map: the tags' places, the device's status, the quality codes and the scaled floats.

use std::ops::Range;

use a2gw_core::internal::ModbusPlace;

/// Coils and discrete inputs show the same bits; holding and input registers, the same words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    /// Coils and discrete inputs.
    Bits,
    /// Holding and input registers.
    Registers,
}

/// The address, in both tables, that shows whether the device is online.
pub(crate) const ONLINE: usize = 900;
pub(crate) const SECONDS_SILENT: usize = 901;
/// The registers that hold the quality codes of each table's tags.
pub(crate) const REGISTER_QUALITIES: Range<usize> = 1000..2000;
pub(crate) const BIT_QUALITIES: Range<usize> = 2000..3000;
/// Register n's scaled value is a float at this address plus 2n.
pub(crate) const SCALED_FLOATS: usize = 3000;

/// Where something is in the map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// The table.
    pub table: Table,
    /// The first protocol address, counted from 0.
    pub start: usize,
    /// The number of coils or registers.
    pub count: usize,
}

#[doc(hidden)]
impl From<ModbusPlace> for Place {
    fn from(ModbusPlace { start, layout }: ModbusPlace) -> Self {
        let table = if layout.is_coils() { Table::Bits } else { Table::Registers };
        Self { table, start: start.into(), count: layout.size() }
    }
}

impl Place {
    /// Whether the device is online.
    pub const ONLINE_BIT: Self = Self { table: Table::Bits, start: ONLINE, count: 1 };
    /// Whether the device is online, as 1 or 0.
    pub const ONLINE_REGISTER: Self = Self { table: Table::Registers, ..Self::ONLINE_BIT };
    /// The seconds since the device's last reply.
    pub const SECONDS_SILENT: Self = Self { start: SECONDS_SILENT, ..Self::ONLINE_REGISTER };

    /// Whether a tag may have this place, which must lie below the status and the quality codes.
    pub fn is_for_tags(self) -> bool {
        self.start + self.count <= ONLINE
    }

    /// The place's `index`th coil or register, counted from 0.
    pub fn part(self, index: usize) -> Self {
        Self { start: self.start + index, count: 1, ..self }
    }

    /// The float that holds the scaled value of the number at this place.
    #[doc(hidden)]
    pub fn scaled_float(self) -> Self {
        Self { table: Table::Registers, start: SCALED_FLOATS + 2 * self.start, count: 2 }
    }

    /// The register that holds the quality code of the tag at this place.
    pub fn quality_register(self) -> usize {
        self.start
            + if self.table == Table::Bits { BIT_QUALITIES } else { REGISTER_QUALITIES }.start
    }
}
