//! Converts between a tag's raw value and its coils or registers. A coil is treated as a register
//! that holds 0 or 1.
//!
//! Both directions match on the layout with no wildcard, so a new type of value does not compile
//! until it has an encoding.

use a2gw_core::internal::ModbusLayout;
use a2gw_core::{Float, Input, Raw};
use tokio_modbus::ExceptionCode;

/// One of a value's registers, where `part` counts from 0. `None` if the value does not have this
/// layout.
pub(crate) fn encode(layout: ModbusLayout, raw: &Raw, part: usize) -> Option<u16> {
    let half_of = |bits: u32| (bits >> (16 * (1 - part))) as u16;
    Some(match layout {
        ModbusLayout::Bit | ModbusLayout::RunStop => {
            let &Raw::Bit(on) = raw else { return None };
            on.into()
        }
        ModbusLayout::Int16 | ModbusLayout::Uint16 => {
            let &Raw::Word(word) = raw else { return None };
            word as u16
        }
        ModbusLayout::Int32 | ModbusLayout::Uint32 => {
            let &Raw::Word(word) = raw else { return None };
            half_of(word as u32)
        }
        ModbusLayout::Float32 => {
            let Raw::Float(float) = raw else { return None };
            half_of(float.to_f32().to_bits())
        }
        ModbusLayout::TimeSwitch => {
            let &Raw::TimeSwitch(bits) = raw else { return None };
            half_of(bits)
        }
        ModbusLayout::Utf16(_) => {
            let Raw::Text(text) = raw else { return None };
            text.lines().flat_map(str::encode_utf16).nth(part).unwrap_or(0)
        }
        ModbusLayout::DateTime => {
            let Raw::Clock { time, .. } = raw else { return None };
            let [month, day, hour, minute, second] =
                [time.month(), time.day(), time.hour(), time.minute(), time.second()]
                    .map(i16::from);
            [time.year(), month, day, hour, minute, second][part] as u16
        }
    })
}

/// The 32 bits in two registers, of which the high one comes first.
pub(crate) fn join([high, low]: [u16; 2]) -> u32 {
    u32::from(high) << 16 | u32::from(low)
}

/// What a client's write means for one tag.
pub(crate) struct Decoded {
    /// `None` if there is nothing to write.
    pub(crate) input: Option<Input>,
    /// How many of the client's values belong to this tag.
    pub(crate) length: usize,
}

/// Decodes one tag from the start of `values`. `part` says which of the tag's registers the first
/// value is for. Only run and stop may be written separately; any other tag has to be written
/// whole.
pub(crate) fn decode(
    layout: ModbusLayout,
    part: usize,
    values: &[u16],
) -> Result<Decoded, ExceptionCode> {
    let (length, is_start) =
        if layout == ModbusLayout::RunStop { (1, true) } else { (layout.size(), part == 0) };
    let registers =
        values.get(..length).filter(|_| is_start).ok_or(ExceptionCode::IllegalDataAddress)?;
    let bits = || join([registers[0], registers[1]]);
    let word = |word: i64| Input::Raw(Raw::Word(word));
    let input = match layout {
        ModbusLayout::Bit => Input::Raw(Raw::Bit(registers[0] == 1)),
        // Run and stop act on 1 only, so writing back the zeros that were read is safe.
        ModbusLayout::RunStop if registers[0] != 1 => return Ok(Decoded { input: None, length }),
        ModbusLayout::RunStop => Input::Raw(Raw::Bit(part == 0)),
        ModbusLayout::Int16 => word(registers[0].cast_signed().into()),
        ModbusLayout::Uint16 => word(registers[0].into()),
        ModbusLayout::Int32 => word(bits().cast_signed().into()),
        ModbusLayout::Uint32 => word(bits().into()),
        ModbusLayout::Float32 => match Float::from_f32(f32::from_bits(bits())) {
            Some(float) => Input::Raw(Raw::Float(float)),
            // NaN or infinity. The write path refuses null as invalid, and records that.
            None => Input::Value(().into()),
        },
        ModbusLayout::TimeSwitch => Input::Raw(Raw::TimeSwitch(bits())),
        ModbusLayout::Utf16(_) => {
            Input::Value(String::from_utf16_lossy(registers).trim_end_matches('\0').into())
        }
        ModbusLayout::DateTime => {
            let [year, month, day, hour, minute, second] =
                std::array::from_fn(|index| registers[index]);
            let time = format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}");
            Input::Value(time.into())
        }
    };
    Ok(Decoded { input: Some(input), length })
}

#[cfg(test)]
mod tests {
    use a2gw_core::{Kind, TagOptions};

    use super::*;

    fn float(number: f64) -> Raw {
        Raw::Float(Float::new(number).unwrap())
    }

    fn decode_float(part: usize, values: &[u16]) -> Result<Option<Input>, ExceptionCode> {
        decode(ModbusLayout::Float32, part, values).map(|decoded| decoded.input)
    }

    /// The bits are those of Python's `struct.pack(">f", x)`.
    #[test]
    fn a_float_is_ieee_754_with_the_high_register_first() {
        for (number, registers) in [(-12.5, [0xC148, 0x0000]), (0.1, [0x3DCC, 0xCCCD])] {
            let encoded = [0, 1].map(|part| encode(ModbusLayout::Float32, &float(number), part));
            assert_eq!(encoded, registers.map(Some));
            assert_eq!(decode_float(0, &registers), Ok(Some(Input::Raw(float(number)))));
        }
    }

    #[test]
    fn half_a_float_nan_and_infinity_are_refused() {
        assert_eq!(decode_float(0, &[0xC148]), Err(ExceptionCode::IllegalDataAddress));
        assert_eq!(decode_float(1, &[0, 0]), Err(ExceptionCode::IllegalDataAddress));
        for high in [0x7FC0, 0x7F80] {
            let input = decode_float(0, &[high, 0]).unwrap().unwrap();
            assert!(TagOptions::default().raw(Kind::Float, &input).is_err());
        }
    }

    #[test]
    fn a_value_that_does_not_suit_its_place_is_never_served_as_zero() {
        assert_eq!(encode(ModbusLayout::Int16, &float(1.5), 0), None);
    }
}
