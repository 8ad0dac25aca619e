//! SMS-DELIVER and SMS-SUBMIT of 3GPP TS 23.040, in the hex form that a modem uses. It has no I/O.
#![deny(clippy::indexing_slicing)]

use gsm7::{Gsm7Reader, Gsm7Writer};
use jiff::{Timestamp, civil::DateTime, tz::Offset};

const INTERNATIONAL: u8 = 0x91;
const UNKNOWN_TYPE: u8 = 0x81;
const GSM_ALPHABET: u8 = 0x00;
const UCS2: u8 = 0x08;
/// The code for a validity period of five minutes, which is the minimum.
const VALIDITY: u8 = 0;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Delivered {
    /// Empty if the sender has a name and no number.
    pub(super) sender: String,
    /// When the service centre received the message.
    pub(super) time: Option<Timestamp>,
    /// `None` for data, and for a part of a long message. A controller sends neither.
    pub(super) text: Option<String>,
}

/// The septets that a character takes in the GSM alphabet: two for those of the extension table.
fn septets(character: char) -> usize {
    1 + usize::from("\x0C^{}\\[~]|€".contains(character))
}

fn nibbles(bytes: &[u8]) -> impl Iterator<Item = u8> {
    bytes.iter().flat_map(|byte| [byte & 0xF, byte >> 4])
}

/// `None` for anything but a whole SMS-DELIVER.
pub(super) fn decode(hex: &str) -> Option<Delivered> {
    let digits: Vec<_> = hex.chars().map(|c| Some(c.to_digit(16)? as u8)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    let bytes: Vec<_> = pairs.iter().map(|[high, low]| high << 4 | low).collect();

    let (&centre_length, rest) = bytes.split_first()?;
    let (&[first, digit_count, kind], rest) =
        rest.get(centre_length.into()..)?.split_first_chunk()?;
    let (number, rest) = rest.split_at_checked(usize::from(digit_count).div_ceil(2))?;
    let (&[_protocol, coding, ref time @ .., length], data) = rest.split_first_chunk::<10>()?;
    let (is_deliver, has_header) = (first & 0x03 == 0, first & 0x40 != 0);

    let digits =
        nibbles(number).take(digit_count.into()).map(|digit| char::from_digit(digit.into(), 10));
    let sender = match (kind >> 4 & 0x07, digits.collect::<Option<String>>()) {
        (5, _) | (_, None) => String::new(),
        (1, Some(digits)) => format!("+{digits}"),
        (_, Some(digits)) => digits,
    };
    let text = text(coding, length.into(), data).filter(|_| !has_header);
    is_deliver.then(|| Delivered { sender, time: timestamp(time), text })
}

/// The coding schemes are those of 3GPP TS 23.038, clause 4.
fn text(coding: u8, length: usize, data: &[u8]) -> Option<String> {
    let is_ucs2 = match (coding >> 4, coding & 0x0C) {
        (0 | 1 | 4 | 5, GSM_ALPHABET) | (0xC | 0xD, _) | (0xF, 0 | 8) => false,
        (0 | 1 | 4 | 5, UCS2) | (0xE, _) => true,
        _ => return None,
    };
    if is_ucs2 {
        let (units, []) = data.get(..length)?.as_chunks() else { return None };
        return char::decode_utf16(units.iter().copied().map(u16::from_be_bytes))
            .collect::<Result<_, _>>()
            .ok();
    }
    let (mut reader, mut text, mut read) = (Gsm7Reader::new(data), String::new(), 0);
    while read < length {
        let character = reader.next()?.ok()?;
        text.push(character);
        read += septets(character);
    }
    Some(text)
}

fn timestamp(bytes: &[u8; 7]) -> Option<Timestamp> {
    let [year, month, day, hour, minute, second, zone] = *bytes;
    let number = |byte: u8| {
        (byte & 0xF < 10 && byte >> 4 < 10).then(|| ((byte & 0xF) * 10 + (byte >> 4)).cast_signed())
    };
    let local = DateTime::new(
        2000 + i16::from(number(year)?),
        number(month)?,
        number(day)?,
        number(hour)?,
        number(minute)?,
        number(second)?,
        0,
    );
    let quarters = i32::from(number(zone & !0x08)?) * if zone & 0x08 == 0 { 1 } else { -1 };
    Offset::from_seconds(quarters * 900).ok()?.to_timestamp(local.ok()?).ok()
}

/// An SMS-SUBMIT through the SIM's service centre, and its length as `AT+CMGS` counts it. The text
/// must fit one message.
pub(super) fn encode(phone: &str, text: &str) -> (String, usize) {
    let mut packed = Gsm7Writer::new(Vec::new());
    let (coding, length, data) = match packed.write_str(text).and_then(|()| packed.into_writer()) {
        Ok(data) => (GSM_ALPHABET, text.chars().map(septets).sum(), data),
        Err(_) => (
            UCS2,
            2 * text.encode_utf16().count(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ),
    };
    let digits: Vec<_> =
        phone.bytes().filter(u8::is_ascii_digit).map(|digit| digit - b'0').collect();
    let pair = |pair: &[u8]| {
        pair.last().filter(|_| pair.len() == 2).unwrap_or(&0xF) << 4 | pair.first().unwrap_or(&0)
    };
    let kind = if phone.starts_with('+') { INTERNATIONAL } else { UNKNOWN_TYPE };
    // No service centre; a SUBMIT with a relative validity period; a reference that the modem sets.
    let mut bytes = vec![0x00, 0x11, 0x00, digits.len() as u8, kind];
    bytes.extend(
        digits.chunks(2).map(pair).chain([0x00, coding, VALIDITY, length as u8]).chain(data),
    );
    (bytes.iter().map(|byte| format!("{byte:02X}")).collect(), bytes.len() - 1)
}

/// `interop` checks both directions against another implementation.
#[cfg(test)]
mod tests {
    use super::*;

    /// The example that every introduction to PDU mode has.
    const HELLO: &str = "07917283010010F5040BC87238880900F10000993092516195800AE8329BFD4697D9EC37";

    #[test]
    fn hellohello_in_both_directions() {
        let time = "2099-03-29T15:16:59+02:00".parse().ok();
        let expected =
            Delivered { sender: "27838890001".into(), time, text: Some("hellohello".into()) };
        assert_eq!(decode(HELLO), Some(expected));
        let submit = "0011000B916407281553F80000000AE8329BFD4697D9EC37";
        assert_eq!(encode("+46708251358", "hellohello"), (submit.into(), 23));
        assert!(encode("017123", "Я").0.ends_with("068110173200080002042F"));
    }

    #[test]
    fn nothing_is_made_of_a_part_of_a_message() {
        for length in 0..HELLO.len() {
            assert_eq!(decode(&HELLO[..length]).and_then(|message| message.text), None, "{length}");
        }
        for (old, new) in [("F5040B", "F5440B"), ("F10000", "F10004"), ("F10000", "F10020")] {
            assert_eq!(decode(&HELLO.replace(old, new)).unwrap().text, None, "{new}");
        }
        assert_eq!(decode(&HELLO.replace("F5040B", "F5060B")), None);
        assert_eq!(decode(&HELLO.replace("0BC8", "0BD0")).unwrap().sender, "");
        let west = decode(&HELLO.replace("95800A", "950A0A")).unwrap().time;
        assert_eq!(west, "2099-03-29T15:16:59-05:00".parse().ok());
    }
}
