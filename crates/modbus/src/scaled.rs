//! A number's scaled value as a 32-bit float. Here the high register always comes first.

use a2gw_core::{Float, Input, Sample};

/// One of the float's two registers. `None` if the value is not a number that a float can hold.
pub(crate) fn encode(sample: &Sample, part: usize) -> Option<u16> {
    let bits = Float::new(sample.number()?)?.to_f32().to_bits();
    Some((bits >> (16 * (1 - part))) as u16)
}

/// The value that a client means by these two registers.
pub(crate) fn decode([high, low]: [u16; 2]) -> Input {
    let float = Float::from_f32(f32::from_bits(u32::from(high) << 16 | u32::from(low)));
    Input::Value(match float.map(Float::get) {
        // NaN or infinity. The write path refuses null as invalid, and records that.
        None => ().into(),
        // A named state is written as an integer.
        Some(number) if number == f64::from(number as i32) => (number as i32).into(),
        Some(number) => number.into(),
    })
}
