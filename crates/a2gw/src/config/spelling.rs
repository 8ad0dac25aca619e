//! How keys are compared, and how a user's text is quoted in a message.

/// Longer text is cut short in a message.
const MAX_QUOTED: usize = 100;
/// Parts of the keys whose values may be secrets, also as they are misspelt.
const SECRET_HINTS: [&str; 13] = [
    "pas", "pw", "tok", "pin", "secret", "key", "url", "://", "@", "sha2", "auth", "cred", "kennw",
];

/// A key in its normal spelling: in lower case, and with `_` between its words.
pub(crate) fn normal_key(key: &str) -> String {
    key.trim().replace(['-', ' '], "_").to_ascii_lowercase()
}

pub(crate) fn is_same_key(a: &str, b: &str) -> bool {
    let normal =
        |byte: u8| if matches!(byte, b'-' | b' ') { b'_' } else { byte.to_ascii_lowercase() };
    a.trim().bytes().map(normal).eq(b.trim().bytes().map(normal))
}

/// Whether `written` looks like `key` with a typing mistake or two.
pub(super) fn is_near_miss(written: &str, key: &str) -> bool {
    let mistakes = if key.len() <= 5 { 1 } else { 2 };
    written.len().abs_diff(key.len()) <= mistakes
        && strsim::damerau_levenshtein(written, key) <= mistakes
}

/// `CW 5` can mean only one thing, but `CW5 6` cannot.
pub(crate) fn address_without_space(text: &str) -> Option<String> {
    let numbers = text.split_whitespace().filter(|part| part.contains(char::is_numeric)).count();
    (numbers == 1).then(|| text.split_whitespace().collect())
}

/// Whether a key, or a whole line, must not be shown with its value.
pub(crate) fn may_hold_secret(text: &str) -> bool {
    let text = text.to_lowercase();
    SECRET_HINTS.iter().any(|hint| text.contains(hint))
}

/// The text on one line of limited length, with no character that a terminal would act on.
pub(super) fn excerpt(text: &str) -> String {
    let mut shown = String::new();
    for (index, c) in text.chars().enumerate() {
        match c {
            _ if index == MAX_QUOTED => return shown + "…",
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}
