//! The α2's fixed Modbus map. A place depends on the address alone, so adding a tag never moves
//! another. Users' HMIs rely on these numbers, which docs/modbus.md lists.

use a2gw_core::internal::{ModbusLayout, ModbusPlace};
use alpha2::{Address, Area};

pub(crate) const DISPLAY: ModbusPlace = ModbusPlace { start: 500, layout: ModbusLayout::Utf16(48) };
pub(super) const CLOCK: ModbusPlace = ModbusPlace { start: 600, layout: ModbusLayout::DateTime };
pub(super) const CLOCK_ADJUST: ModbusPlace =
    ModbusPlace { start: 606, layout: ModbusLayout::Int16 };
pub(super) const RUN: ModbusPlace = ModbusPlace { start: 700, layout: ModbusLayout::RunStop };

/// The coil of a bit, or the register of a word.
pub(super) fn numbered(address: Address) -> Option<ModbusPlace> {
    let first = match address.area() {
        Area::CommunicationBit | Area::CommunicationWord => 0,
        Area::Input | Area::AnalogInput => 100,
        Area::ExtensionInput => 120,
        Area::Output => 200,
        Area::ExtensionOutput => 220,
        Area::Key => 300,
        Area::LinkInput => 400,
        Area::LinkOutput => 420,
        Area::ControlBit => 500,
        Area::SystemBit => 600,
    };
    let layout = if address.area().holds_bits() { ModbusLayout::Bit } else { ModbusLayout::Int16 };
    Some(ModbusPlace { start: first + u16::from(address.number() - 1), layout })
}

/// The two registers of a CW that is a time switch.
pub(super) fn time_switch(address: Address) -> ModbusPlace {
    ModbusPlace {
        start: 200 + 2 * u16::from(address.number() - 1),
        layout: ModbusLayout::TimeSwitch,
    }
}
