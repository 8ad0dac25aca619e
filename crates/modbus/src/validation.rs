//! Checks requests as the Modbus specification (V1.1b3, chapter 6) does, before tokio-modbus sees
//! them. That crate checks no quantity, and hangs up or panics where it should answer with an
//! exception.
#![deny(clippy::indexing_slicing)]

use std::ops::RangeInclusive;

use tokio_modbus::ExceptionCode;

/// An invalid request is replaced by this user-defined function, whose data is the original function
/// and the exception. It then passes through tokio-modbus, which keeps the responses in order.
pub(crate) const INVALID_REQUEST: u8 = 0x41;

/// The start of the MBAP header: transaction id, protocol id and length. That length counts the
/// unit and the PDU.
const PREFIX_LENGTH: usize = 6;
/// The accepted values of the header's length. The specification allows up to 254. A write of too
/// many values is longer, and must still get its exception.
const LENGTHS: RangeInclusive<usize> = 2..=266;

/// The stream does not hold Modbus TCP frames, so the next one cannot be found.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct NotModbus;

/// Moves the first whole frame of `received` to `validated`. Returns whether there was one.
pub(crate) fn validate_frame(
    received: &mut Vec<u8>,
    validated: &mut Vec<u8>,
) -> Result<bool, NotModbus> {
    let Some(&[id_high, id_low, protocol @ .., high, low]) =
        received.first_chunk::<PREFIX_LENGTH>()
    else {
        return Ok(false);
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if protocol != [0, 0] || !LENGTHS.contains(&length) {
        return Err(NotModbus);
    }
    let Some(&[unit, function, ref data @ ..]) =
        received.get(PREFIX_LENGTH..PREFIX_LENGTH + length)
    else {
        return Ok(false);
    };
    let result = check(function, data);
    let frame = received.drain(..PREFIX_LENGTH + length);
    match result {
        Ok(()) => validated.extend(frame),
        Err(exception) => {
            validated.extend([id_high, id_low, 0, 0, 0, 4, unit]);
            validated.extend([INVALID_REQUEST, function, exception.into()]);
        }
    }
    Ok(true)
}

fn check(function: u8, data: &[u8]) -> Result<(), ExceptionCode> {
    let number = |high, low| usize::from(u16::from_be_bytes([high, low]));
    let has_size = |values: &[u8], byte_count: u8, size| {
        values.len() == size && size == usize::from(byte_count)
    };
    let is_valid = match (function, data) {
        (1 | 2, &[_, _, high, low]) => (1..=2000).contains(&number(high, low)),
        (3 | 4, &[_, _, high, low]) => (1..=125).contains(&number(high, low)),
        (5, &[_, _, 0x00 | 0xFF, 0x00]) | (6, &[_, _, _, _]) => true,
        (15, &[_, _, high, low, byte_count, ref values @ ..]) => {
            let quantity = number(high, low);
            (1..=1968).contains(&quantity) && has_size(values, byte_count, quantity.div_ceil(8))
        }
        (16, &[_, _, high, low, byte_count, ref values @ ..]) => {
            let quantity = number(high, low);
            (1..=123).contains(&quantity) && has_size(values, byte_count, 2 * quantity)
        }
        (23, &[_, _, read_high, read_low, _, _, high, low, byte_count, ref values @ ..]) => {
            let (read, written) = (number(read_high, read_low), number(high, low));
            (1..=125).contains(&read)
                && (1..=121).contains(&written)
                && has_size(values, byte_count, 2 * written)
        }
        (43, &[14, 1..=4, _]) => true,
        (1..=6 | 15 | 16 | 23, _) | (43, &[] | &[14, ..]) => false,
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    if is_valid { Ok(()) } else { Err(ExceptionCode::IllegalDataValue) }
}
