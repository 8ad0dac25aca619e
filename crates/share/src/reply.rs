//! The data of the replies. docs/protocol.md has the layouts.

use alpha2::Value;
use jiff::civil::DateTime;

/// A count, and the values.
pub(crate) fn values(values: &[Value]) -> Vec<u8> {
    let mut data = vec![values.len() as u8];
    values.iter().for_each(|value| value.encode(&mut data));
    data
}

/// What a controller says about its time.
#[derive(Clone, Copy)]
pub(crate) enum ClockStatus {
    Winter = 0,
    Summer = 1,
    Invalid = 0xFF,
}

/// The fields in their likeliest order, which is inferred.
pub(crate) fn clock(time: DateTime, status: ClockStatus, adjust: i8) -> Vec<u8> {
    let fields = [time.month(), time.day(), time.hour(), time.minute(), time.second()];
    let mut data = time.year().to_le_bytes().to_vec();
    data.extend(fields.map(i8::cast_unsigned));
    let weekday = time.weekday().to_sunday_zero_offset();
    data.extend([status as u8, weekday.cast_unsigned(), adjust.cast_unsigned()]);
    data
}

/// One byte for each character, or two if any of them is Cyrillic. The layout is inferred. The
/// cache does not keep the code of a character that the manual does not list, so that becomes `?`.
pub(crate) fn display(text: &str) -> Vec<u8> {
    let text = text.replace(char::REPLACEMENT_CHARACTER, "?");
    let codes = || text.lines().flat_map(str::encode_utf16);
    let narrow: Result<_, _> = codes().map(u8::try_from).collect();
    narrow.unwrap_or_else(|_| codes().flat_map(u16::to_le_bytes).collect())
}
