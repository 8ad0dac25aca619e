//! Changes keys in a configuration's text, and leaves the rest of it as it is written.

use std::collections::HashMap;

use diffy::{DiffOptions, Line};
use serde::Deserialize;
use serde_json::{Map, Value as Json};
use toml_edit::{DocumentMut, InlineTable, Item, Key, Table, TableLike, Value};

use super::tables::{self, holds_names, json_key};

/// No key of the configuration is deeper than this.
const MAX_DEPTH: usize = 8;

/// One change, as the page's forms send it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyEdit {
    /// The keys from the top of the file down. Missing tables are created.
    path: Vec<String>,
    /// What the key is to hold. Null removes it.
    #[serde(default)]
    value: Json,
    /// The key's present name, if it is to be renamed.
    from: Option<String>,
}

/// The error is a message for the user.
pub(super) fn apply(text: &str, edits: &[KeyEdit]) -> Result<String, String> {
    if edits.is_empty() {
        return Ok(text.into());
    }
    let mut document: DocumentMut =
        text.parse().map_err(|_| "the text has a syntax error; correct that first")?;
    let unedited = document.to_string();
    // The comments at the end of a file would otherwise move below each new table.
    let trailing = document.trailing().as_str().unwrap_or_default().to_owned();
    let has_only_comments = document.is_empty();
    if has_only_comments {
        document.set_trailing("");
    }
    for edit in edits {
        edit.apply(document.as_item_mut())?;
    }
    let edited = document.to_string();
    let edited = if has_only_comments { join(&trailing, &edited) } else { edited };
    Ok(keep_comments(text, keep_order(text, &unedited, edited)))
}

/// Changes the text so that it has exactly these tables.
pub(super) fn make_equal(text: &str, wanted: &Json) -> Option<String> {
    let present = tables::parse(text)?;
    let keys = present.as_object()?.keys().chain(wanted.as_object()?.keys());
    let edit =
        |key: &String| KeyEdit { path: vec![key.clone()], value: wanted[key].clone(), from: None };
    apply(text, &keys.map(edit).collect::<Vec<_>>()).ok()
}

/// toml_edit moves the dotted keys of one table together, also where nothing is edited. So only the
/// difference between its two outputs is applied to the user's text.
fn keep_order(text: &str, unedited: &str, edited: String) -> String {
    let merged = (text != unedited).then(|| diffy::merge(unedited, text, &edited).ok()).flatten();
    merged.filter(|merged| tables::parse(merged) == tables::parse(&edited)).unwrap_or(edited)
}

fn join(comments: &str, tables: &str) -> String {
    match comments.trim_end() {
        "" => tables.into(),
        comments => format!("{comments}\n\n{tables}"),
    }
}

impl KeyEdit {
    fn apply(&self, mut item: &mut Item) -> Result<(), String> {
        let path: Vec<_> = self.path.iter().map(String::as_str).collect();
        let Some((name, parents)) = path.split_last().filter(|_| path.len() <= MAX_DEPTH) else {
            return Err("an edit needs the path of a key".into());
        };
        let no_table = || format!("`{}` is not a table; correct it in the text", parents.join("."));
        for (depth, parent) in parents.iter().enumerate() {
            let is_inline = item.is_inline_table();
            let table = item.as_table_like_mut().ok_or_else(no_table)?;
            let key = spelt(table, &path[..depth], parent);
            if !table.contains_key(&key) {
                if self.value.is_null() {
                    return Ok(());
                }
                table.insert(&key, new_item(&path[..=depth], &Map::new().into(), is_inline));
            }
            item = table.get_mut(&key).ok_or_else(no_table)?;
        }
        let table = item.as_table_like_mut().ok_or_else(no_table)?;
        if let Some(from) = self.from.as_deref().filter(|from| from != name) {
            if table.contains_key(name) {
                return Err(format!("`{name}` is in use; choose another name"));
            }
            rename(table, from, name);
        }
        set(item, parents, name, &self.value);
        Ok(())
    }
}

/// The key as the table spells it, which may be in another case or with `-`.
fn spelt(table: &dyn TableLike, path: &[&str], key: &str) -> String {
    if holds_names(path) {
        return key.into();
    }
    let mut known = table.iter().map(|(known, _)| known);
    known.find(|known| json_key(path, known) == key).unwrap_or(key).into()
}

/// Makes `key` in the table at `path` hold `value`, and touches only what differs.
fn set(parent: &mut Item, path: &[&str], key: &str, value: &Json) {
    let is_inline = parent.is_inline_table();
    let Some(table) = parent.as_table_like_mut() else { return };
    let (spelt, path) = (spelt(table, path, key), [path, &[key]].concat());
    let changes_keys = table.contains_key(&spelt) == value.is_null();
    match (table.get_mut(&spelt), value) {
        (_, Json::Null) => drop(table.remove(&spelt)),
        (Some(item), _) if is_same(&tables::of_item(item, &path), value) => {}
        (Some(item), Json::Object(wanted)) if item.is_table_like() => {
            let present = tables::of_item(item, &path);
            let gone = present.as_object().into_iter().flat_map(Map::keys);
            for key in gone.filter(|key| !wanted.contains_key(*key)).chain(wanted.keys()) {
                set(item, &path, key, wanted.get(key).unwrap_or(&Json::Null));
            }
        }
        (Some(Item::Value(present)), _) => {
            let decor = present.decor().clone();
            *present = new_value(value);
            *present.decor_mut() = decor;
        }
        _ => drop(table.insert(&spelt, new_item(&path, value, is_inline))),
    }
    // The space before an inline table's `}` belongs to its last value, which may be another now.
    if changes_keys
        && let Some(table) = parent.as_inline_table_mut()
        && !table.to_string().trim().contains('\n')
    {
        table.fmt();
    }
}

/// JSON does not tell 20 from 20.0.
fn is_same(a: &Json, b: &Json) -> bool {
    a == b || a.as_f64().is_some_and(|number| Some(number) == b.as_f64())
}

/// Keeps the key in its place, with its comments.
fn rename(table: &mut dyn TableLike, from: &str, to: &str) {
    let keys: Vec<_> = table.iter().filter_map(|(key, _)| table.key(key).cloned()).collect();
    for key in keys.into_iter().skip_while(|key| key.get() != from) {
        let Some(item) = table.remove(key.get()) else { continue };
        let key = match key.get() == from {
            true => Key::new(to).with_leaf_decor(key.leaf_decor().clone()),
            false => key,
        };
        table.entry_format(&key).or_insert(item);
    }
}

/// Sections get a `[header]`, and each tag or piece of equipment gets one line.
fn new_item(path: &[&str], value: &Json, is_in_inline_table: bool) -> Item {
    let is_section = path.len() <= 2 || path.len() == 3 && holds_names(path);
    match value {
        Json::Object(entries) if is_section && !is_in_inline_table => {
            let mut table = Table::new();
            // `[devices]` need not be written above `[devices.boiler]`.
            table.set_implicit(holds_names(path));
            for (key, value) in entries.iter().filter(|(_, value)| !value.is_null()) {
                table.insert(key, new_item(&[path, &[key]].concat(), value, false));
            }
            Item::Table(table)
        }
        _ => Item::Value(new_value(value)),
    }
}

fn new_value(value: &Json) -> Value {
    match value {
        Json::Null => "".into(),
        Json::Bool(value) => (*value).into(),
        Json::Number(number) => match (number.as_i64(), number.as_f64().unwrap_or_default()) {
            (Some(whole), _) => whole.into(),
            (None, float) if float.fract() == 0.0 && float.abs() < 1e15 => (float as i64).into(),
            (None, float) => float.into(),
        },
        Json::String(text) => text.into(),
        Json::Array(items) => items.iter().map(new_value).collect(),
        Json::Object(entries) => {
            let given = entries.iter().filter(|(_, value)| !value.is_null());
            given.map(|(key, value)| (key, new_value(value))).collect::<InlineTable>().into()
        }
    }
}

/// Puts back the comment lines that have gone with a removed key. They may be about much else.
fn keep_comments(old: &str, new: String) -> String {
    let mut lost = HashMap::<_, usize>::new();
    old.lines()
        .filter(|line| line.trim_start().starts_with('#'))
        .for_each(|line| *lost.entry(line).or_default() += 1);
    for line in new.lines() {
        lost.entry(line).and_modify(|count| *count = count.saturating_sub(1));
    }
    if lost.values().all(|&count| count == 0) {
        return new;
    }
    let patch = DiffOptions::new().set_context_len(usize::MAX / 4).create_patch(old, &new);
    let is_lost = |text: &str| lost.get(text.trim_end_matches('\n')) > Some(&0);
    let is_deleted = |line: &Line<'_, str>| matches!(line, Line::Delete(_));
    let mut kept = String::new();
    let hunks = patch.hunks().iter();
    for run in hunks.flat_map(|hunk| hunk.lines().chunk_by(|a, b| is_deleted(a) == is_deleted(b))) {
        // The blank lines around a comment say what it belongs to.
        let has_comment = run.iter().any(|line| matches!(line, Line::Delete(it) if is_lost(it)));
        kept.extend(run.iter().filter_map(|line| match *line {
            Line::Delete(text) => (is_lost(text) || has_comment && text == "\n").then_some(text),
            Line::Context(text) | Line::Insert(text) => Some(text),
        }));
    }
    // A line that begins with `#` may also be part of a string.
    if tables::parse(&kept) == tables::parse(&new) { kept } else { new }
}
