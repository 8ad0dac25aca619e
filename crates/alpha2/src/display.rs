//! The text on a controller's display. The reply's layout is inferred.

const COLUMNS: usize = 12;
const CHARACTERS: usize = 4 * COLUMNS;
/// The size of the reply's data at two bytes a character, as when Cyrillic is shown.
pub(crate) const MAX_SIZE: usize = 2 * CHARACTERS;

/// Four lines of twelve characters, or `None` if the data holds anything else.
pub(crate) fn decode(data: &[u8]) -> Option<String> {
    let pairs = || data.as_chunks().0.iter().copied();
    match data.len() {
        CHARACTERS => text(data.iter().map(|&byte| byte.into())),
        // A known character's high byte is 00 or 04 and its low byte never is, so at most one
        // byte order fits.
        MAX_SIZE => text(pairs().map(u16::from_le_bytes)).or(text(pairs().map(u16::from_be_bytes))),
        _ => None,
    }
}

fn text(codes: impl Iterator<Item = u16>) -> Option<String> {
    let mut text = String::new();
    for (index, code) in codes.enumerate() {
        if index > 0 && index % COLUMNS == 0 {
            text.push('\n');
        }
        let is_known = matches!(code, 0x20..=0x7E | 0xA0..=0xFF | 0x410..=0x44F);
        text.push(char::from_u32(code.into()).filter(|_| is_known)?);
    }
    Some(text)
}
