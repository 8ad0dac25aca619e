//! Hides the secrets in a configuration's text, and puts them back. It also hides those in a line
//! that has a syntax error, and those that have been commented out.

use std::collections::HashMap;
use std::ops::Range;

use super::entries::{self, Entry};
use crate::config::{Remark, STORED_SECRET, is_same_key, may_hold_secret, normal_key};

/// The keys that identify a person or an account. A support bundle leaves them out too.
const PERSONAL_KEYS: [&str; 6] = ["username", "phone", "from", "to", "chat_id", "client_id"];
/// No key that holds a secret is longer than this.
const MAX_KEY_LENGTH: usize = 40;

type Replacements = Vec<(Range<usize>, String)>;

/// A secret's place in the text.
enum Found {
    Value(Range<usize>),
    InComment(Range<usize>),
    InBrokenLine(Range<usize>),
}

/// The text with [`STORED_SECRET`] in place of each secret. Those in comments have no key by which
/// they could be put back, so they are numbered.
pub(super) fn hide(text: &str) -> String {
    let mut comments = 1..;
    let replace = |found| match found {
        Found::Value(span) | Found::InBrokenLine(span) => (span, format!("\"{STORED_SECRET}\"")),
        Found::InComment(span) => (span, in_comment(comments.next().unwrap_or_default())),
    };
    splice(text, find(text).into_iter().map(replace).collect())
}

/// An edited text with "(new secret)" in place of each secret that has been typed into it.
pub(super) fn hide_typed(text: &str) -> String {
    let typed = find(text).into_iter().filter_map(|found| match found {
        Found::Value(span) | Found::InBrokenLine(span) if is_placeholder(&text[span.clone()]) => {
            None
        }
        Found::InComment(span) if number_in_comment(&text[span.clone()]).is_some() => None,
        Found::Value(span) | Found::InBrokenLine(span) | Found::InComment(span) => Some(span),
    });
    splice(text, typed.map(|span| (span, "\"(new secret)\"".into())).collect())
}

pub(super) fn has_any(text: &str) -> bool {
    !find(text).is_empty()
}

/// The text for a stranger: with no secret, no comment, no broken line, and no one's name or number.
pub(super) fn anonymise(text: &str) -> String {
    let (text, mut replacements) = (hide(text), Vec::new());
    entries::for_each(&text, |entry, span| {
        let replacement = match entry {
            Entry::Comment => "",
            Entry::Broken { .. } => "# a line with a syntax error",
            Entry::Value { path: path @ [.., key], .. }
                if path.len() <= 3 && PERSONAL_KEYS.iter().any(|it| is_same_key(it, key)) =>
            {
                "\"(private)\""
            }
            Entry::Value { .. } => return,
        };
        replacements.push((span, replacement.into()));
    });
    splice(&text, replacements)
}

/// Puts each of `stored`'s secrets back where `edited` has the placeholder under the very same key.
/// The error is about a placeholder for which nothing is stored, as after renaming its table.
pub(super) fn restore(edited: &str, stored: &str) -> Result<String, Remark> {
    let owned = |path: &[&str]| path.iter().map(|key| key.to_string()).collect::<Vec<_>>();
    let mut values = HashMap::new();
    entries::for_each(stored, |entry, span| {
        if let Entry::Value { path, is_placed: true } = entry
            && is_secret_value(path, true, &stored[span.clone()])
        {
            values.insert(owned(path), &stored[span]);
        }
    });
    let comments = find(stored).into_iter().filter_map(|found| match found {
        Found::InComment(span) => Some(&stored[span]),
        Found::Value(_) | Found::InBrokenLine(_) => None,
    });
    let mut comments: HashMap<_, _> = (1..).zip(comments).collect();

    let (mut replacements, mut error) = (Vec::new(), None);
    entries::for_each(edited, |entry, span| match entry {
        Entry::Value { path, .. } if error.is_none() && is_placeholder(&edited[span.clone()]) => {
            match values.remove(&owned(path)) {
                Some(secret) => replacements.push((span, secret.into())),
                None => error = Some(path.join(".")),
            }
        }
        // It goes only where it will be hidden again.
        Entry::Comment => replacements.extend(secret_after_a_key(edited, span).and_then(|span| {
            let secret = comments.remove(&number_in_comment(&edited[span.clone()])?)?;
            Some((span, secret.into()))
        })),
        Entry::Value { .. } | Entry::Broken { .. } => {}
    });
    match error {
        Some(key) => Err(Remark::new(&key, "no secret is stored under this key; type it again")),
        None => Ok(splice(edited, replacements)),
    }
}

fn is_placeholder(value: &str) -> bool {
    value.parse::<toml_edit::Value>().is_ok_and(|value| value.as_str() == Some(STORED_SECRET))
}

fn in_comment(number: usize) -> String {
    format!("\"(secret {number})\"")
}

fn number_in_comment(text: &str) -> Option<usize> {
    text.strip_prefix("\"(secret ")?.strip_suffix(")\"")?.parse().ok()
}

/// A span that lies within another is skipped.
fn splice(text: &str, mut replacements: Replacements) -> String {
    replacements.sort_by_key(|(span, _)| span.start);
    let (mut result, mut done) = (String::new(), 0);
    for (span, replacement) in replacements {
        if span.start >= done {
            result.extend([&text[done..span.start], &replacement]);
            done = span.end;
        }
    }
    result + &text[done..]
}

fn find(text: &str) -> Vec<Found> {
    let (mut all, mut follows_secret) = (Vec::new(), false);
    entries::for_each(text, |entry, span| {
        let found = match entry {
            Entry::Comment => {
                return all.extend(secret_after_a_key(text, span).map(Found::InComment));
            }
            Entry::Value { path, is_placed } => {
                is_secret_value(path, is_placed, &text[span.clone()]).then_some(Found::Value(span))
            }
            Entry::Broken { section } => {
                secret_in_broken_line(text, span, section, follows_secret).map(Found::InBrokenLine)
            }
        };
        follows_secret = found.is_some();
        all.extend(found);
    });
    all
}

fn has_key(path: &[&str], index: usize, key: &str) -> bool {
    path.get(index).is_some_and(|part| part.len() <= MAX_KEY_LENGTH && is_same_key(part, key))
}

/// Users choose the keys there, and a tag may well be called `pin` or `key_ok`.
fn is_among_tags(path: &[&str]) -> bool {
    let is = |index, key| has_key(path, index, key);
    is(0, "templates") || is(0, "devices") && (is(2, "tags") || is(2, "equipment"))
}

fn is_secret_value(path: &[&str], is_placed: bool, value: &str) -> bool {
    let is_in = |section| is_placed && has_key(path, 0, section);
    let key = path.last().map_or("", |key| &key[..key.floor_char_boundary(MAX_KEY_LENGTH)]);
    let (key, is_url) = (normal_key(key), value.contains("://"));
    if is_placed && is_among_tags(path) {
        false
    } else if value.contains("-----BEGIN") || is_url && value.contains(['@', '?']) {
        true
    } else if key.ends_with("_file") {
        is_url
    } else if is_in("tokens") {
        key != "role"
    } else if key == "url" {
        // The URL of a webhook or a phone is its password.
        !["mqtt", "sparkplug", "influx"].into_iter().any(is_in)
    } else {
        may_hold_secret(&key)
    }
}

/// Nothing is certain in such a line, so all after its `=` is hidden at the least suspicion.
fn secret_in_broken_line(
    text: &str,
    span: Range<usize>,
    section: &[&str],
    follows_secret: bool,
) -> Option<Range<usize>> {
    let line = &text[span.clone()];
    if is_among_tags(section) || line.starts_with('[') {
        return secret_after_a_key(text, span);
    }
    let is_key = |key: &str| !key.contains(':') && key.split_whitespace().count() == 1;
    let value = line.split_once('=').filter(|(key, _)| is_key(key)).map(|(_, it)| it.trim_start());
    if may_hold_secret(line) || has_key(section, 0, "tokens") {
        return Some(span.end - value.unwrap_or(line).len()..span.end);
    }
    // It may be the rest of a secret that was broken in two, even with the `=` that ends Base64.
    let has_value = value.is_some_and(|value| value.contains(char::is_alphanumeric));
    (follows_secret && !has_value).then_some(span)
}

/// The rest of a line such as `# password = "old"`.
fn secret_after_a_key(text: &str, span: Range<usize>) -> Option<Range<usize>> {
    let line = &text[span.clone()];
    let (at, _) = line.match_indices(['=', ':']).find(|&(at, _)| {
        let before = line[..at].trim_end_matches([' ', '\t', '"', '\'']);
        let before =
            &before[before.ceil_char_boundary(before.len().saturating_sub(MAX_KEY_LENGTH))..];
        let word = before.rsplit([' ', '\t', '#', '.', '{', ',', '"', '\'']).next();
        let word = word.unwrap_or_default().to_lowercase();
        ["passw", "kennw", "token", "secret"].iter().any(|part| word.contains(part))
            && !word.ends_with("file")
            || ["pin", "pw", "pwd", "pass", "url", "sha256"].contains(&&*word)
    })?;
    let rest = line[at + 1..].trim_start();
    (!rest.is_empty()).then(|| span.end - rest.len()..span.end)
}
