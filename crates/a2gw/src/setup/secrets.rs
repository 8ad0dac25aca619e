//! Hides the secrets in a configuration's text, and puts them back.
//!
//! It works on tokens and not on a parsed file, so that it also hides the secrets of a file that has
//! a syntax error, and those that have been commented out.

use std::collections::HashMap;
use std::ops::Range;

use super::entries::{Entry, Kind, entries};
use crate::config::{Remark, STORED_SECRET, may_hold_secret, normal_key};

/// The keys that identify a person or an account. A support bundle leaves them out too.
const PERSONAL_KEYS: [&str; 6] = ["username", "phone", "from", "to", "chat_id", "client_id"];

/// The text with [`STORED_SECRET`] in place of each secret.
pub(super) fn hide(text: &str) -> String {
    hide_as(text, STORED_SECRET)
}

/// Like [`hide`], with `word` for each secret that is not hidden already.
pub(super) fn hide_as(text: &str, word: &str) -> String {
    let hidden =
        secrets(text).into_iter().filter(|entry| !is_placeholder(&text[entry.span.clone()]));
    splice(text, hidden.map(|entry| (entry.span, format!("\"{word}\""))))
}

pub(super) fn has_any(text: &str) -> bool {
    !secrets(text).is_empty()
}

/// The text for a stranger: with no secret, no comment and no one's name or number.
pub(super) fn anonymise(text: &str) -> String {
    let text = hide(text);
    let replacements = entries(&text).into_iter().filter_map(|entry| {
        let key = normal_key(entry.path.last().map_or("", String::as_str));
        match entry.kind {
            Kind::Comment => Some((entry.span, String::new())),
            Kind::Value if PERSONAL_KEYS.contains(&&*key) && entry.path.len() <= 3 => {
                Some((entry.span, "\"(private)\"".into()))
            }
            _ => None,
        }
    });
    splice(&text, replacements)
}

/// Puts each of `stored`'s secrets back where `edited` has the placeholder under the very same key.
/// The error is about a placeholder for which nothing is stored, as after renaming its table.
pub(super) fn restore(edited: &str, stored: &str) -> Result<String, Remark> {
    let mut known: HashMap<_, Vec<_>> = HashMap::new();
    for Entry { path, span, kind } in secrets(stored).into_iter().rev() {
        // A broken value, such as an open quote, could change the meaning of what follows it.
        if kind != Kind::Value || stored[span.clone()].parse::<toml_edit::Value>().is_ok() {
            known.entry((path, kind == Kind::Value)).or_default().push(&stored[span]);
        }
    }
    let mut replacements = Vec::new();
    for Entry { path, span, kind } in entries(edited) {
        if !is_placeholder(&edited[span.clone()]) {
            continue;
        }
        let key = path.join(".");
        match known.get_mut(&(path, kind == Kind::Value)).and_then(Vec::pop) {
            Some(secret) => replacements.push((span, secret.to_owned())),
            None if kind == Kind::Value => {
                return Err(Remark::new(&key, "no secret is stored under this key; type it again"));
            }
            None => {}
        }
    }
    Ok(splice(edited, replacements))
}

fn is_placeholder(value: &str) -> bool {
    value.trim_matches(['"', '\'']) == STORED_SECRET
}

/// The spans are in order. One that lies within the one before it is skipped.
fn splice(text: &str, replacements: impl IntoIterator<Item = (Range<usize>, String)>) -> String {
    let (mut result, mut done) = (String::new(), 0);
    for (span, replacement) in replacements {
        if span.start >= done {
            result.extend([&text[done..span.start], &replacement]);
            done = span.end;
        }
    }
    result + &text[done..]
}

fn secrets(text: &str) -> Vec<Entry> {
    // After a syntax error, a key may not be in the table that it seems to be in.
    let are_paths_certain = toml_edit::Document::parse(text).is_ok();
    let mut follows_secret = false;
    let mut all = entries(text);
    all.retain(|entry| {
        let value = &text[entry.span.clone()];
        let is_secret = match entry.kind {
            Kind::Value if are_paths_certain && is_in_a_tag(&entry.path) => false,
            // An open quote takes in the keys that follow it.
            Kind::Value if !are_paths_certain && value.contains('=') && may_hold_secret(value) => {
                true
            }
            Kind::Value => is_secret_value(&entry.path, value),
            Kind::InComment => return true,
            Kind::Comment => return false,
            // It may be the rest of a secret that was broken over two lines.
            Kind::Stray => follows_secret || may_hold_secret(value),
        };
        follows_secret = is_secret;
        is_secret
    });
    all
}

/// Users choose the keys there, and a tag may well be called `pin` or `key_ok`.
fn is_in_a_tag(path: &[String]) -> bool {
    let is = |index: usize, key| path.get(index).is_some_and(|part| normal_key(part) == key);
    is(0, "templates") || is(0, "devices") && (is(2, "tags") || is(2, "equipment"))
}

fn is_secret_value(path: &[String], value: &str) -> bool {
    let [section, key] = [path.first(), path.last()].map(|key| normal_key(key.map_or("", |k| k)));
    let is_url = value.contains("://");
    if value.contains("-----BEGIN") || is_url && value.contains(['@', '?']) {
        true
    } else if key.ends_with("_file") {
        is_url
    } else if section == "tokens" {
        key != "role"
    } else if key == "url" {
        // The URL of a webhook or a phone is its password.
        !["mqtt", "sparkplug", "influx"].contains(&&*section)
    } else {
        may_hold_secret(&key)
    }
}
