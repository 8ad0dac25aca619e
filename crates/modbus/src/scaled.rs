//! A number's scaled value as a 32-bit float. Here the high register always comes first.

use a2gw_core::internal::ModbusLayout;
use a2gw_core::{Float, Input, Raw, Sample, Scaling};

use crate::encoding::{self, join};

/// With its words swapped, a float such as 55.0 or 22.4 is nearer to 0 than this.
const TINY: f64 = 1e-6;

/// One of the float's two registers. `None` if the value is not a number that a float can hold.
pub(crate) fn encode(sample: &Sample, part: usize) -> Option<u16> {
    encoding::encode(ModbusLayout::Float32, &Raw::Float(Float::new(sample.number()?)?), part)
}

/// The value that a client means by these two registers.
pub(crate) fn decode(registers: [u16; 2]) -> Input {
    let float = Float::from_f32(f32::from_bits(join(registers)));
    Input::Value(match float.map(Float::get) {
        // NaN or infinity. The write path refuses null as invalid, and records that.
        None => ().into(),
        // A named state is written as an integer.
        Some(number) if number == f64::from(number as i32) => (number as i32).into(),
        Some(number) => number.into(),
    })
}

/// Whether the float is as near to 0 as those that a wrong word order makes. Written to a tag with
/// this scaling, it would be rounded to 0.
pub(crate) fn looks_swapped(registers: [u16; 2], scaling: Scaling) -> bool {
    let size = f64::from(f32::from_bits(join(registers))).abs();
    size > 0.0 && size < TINY.min(scaling.distance(1) / 2.0)
}
