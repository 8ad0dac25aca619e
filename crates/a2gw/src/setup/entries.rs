//! Goes through the values and the comments of a TOML text, even if it has syntax errors.
//!
//! It splits and parses the text as the loader does, one statement at a time, so that the two agree
//! on which key a value has.

use std::ops::Range;

use toml_edit::{Document, Item, Table, TableLike, Value};
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::config::Statements;

/// After this many errors the rest counts as broken, as each may take a look at all that follows.
const MAX_ERRORS: usize = 100;

pub(super) enum Entry<'a> {
    /// A value that is not a table, with its keys from the top of the file down. Below a broken
    /// header, those keys are only its own, and `is_placed` is false.
    Value {
        path: &'a [&'a str],
        is_placed: bool,
    },
    Comment,
    /// One line of a statement that has a syntax error. `section` is the last header's keys.
    Broken {
        section: &'a [&'a str],
    },
}

type Visit<'v> = &'v mut dyn FnMut(Entry<'_>, Range<usize>);

/// Visits each entry with its place in the text.
pub(super) fn for_each(text: &str, visit: impl FnMut(Entry<'_>, Range<usize>)) {
    walk(text, visit);
}

/// The statements that have no error, and are not below a broken header.
pub(super) fn sound_part(text: &str) -> String {
    walk(text, |_, _| {})
}

fn walk(text: &str, mut visit: impl FnMut(Entry<'_>, Range<usize>)) -> String {
    let (mut header, mut sound) = (Some(Vec::new()), String::new());
    let (mut done, mut errors) = (0, 0);
    for statement in Statements::new(text) {
        let section: Vec<_> = header.iter().flatten().map(String::as_str).collect();
        let start = statement.text.as_ptr().addr() - text.as_ptr().addr();
        visit_lines(text, done..start, &section, &mut visit);
        done = start;
        if errors == MAX_ERRORS {
            break;
        }
        done += statement.text.len();
        let Ok(parsed) = Document::parse(statement.text) else {
            // What follows an open quote may belong to any table.
            let is_one_line = statement.text.trim_end().lines().count() == 1;
            visit_lines(text, start..done, if is_one_line { &section } else { &[] }, &mut visit);
            // It may be a header that has lost its first bracket.
            let may_be_header = statement.text.contains(']') && !statement.text.contains('=');
            header = header.filter(|_| !statement.is_header() && !may_be_header);
            errors += 1;
            continue;
        };
        let mut visit = |entry: Entry<'_>, span: Range<usize>| {
            visit(entry, start + span.start..start + span.end);
        };
        let comments =
            Source::new(statement.text).lex().filter(|it| it.kind() == TokenKind::Comment);
        comments.for_each(|token| visit(Entry::Comment, token.span().start()..token.span().end()));
        if statement.is_header() {
            header = Some(keys_of_header(parsed.as_table()));
        } else {
            visit_table(parsed.as_table(), &mut section.clone(), header.is_some(), &mut visit);
        }
        if header.is_some() {
            sound.push_str(statement.text);
        }
    }
    visit_lines(text, done..text.len(), &[], &mut visit);
    sound
}

/// Visits lines that are not part of a valid statement.
fn visit_lines(text: &str, span: Range<usize>, section: &[&str], visit: Visit<'_>) {
    let mut start = span.start;
    for line in text[span].split_inclusive('\n') {
        let (content, end) = (line.trim(), start + line.trim_end().len());
        if content.starts_with('#') {
            visit(Entry::Comment, end - content.len()..end);
        } else if !content.is_empty() {
            visit(Entry::Broken { section }, end - content.len()..end);
        }
        start += line.len();
    }
}

fn keys_of_header(mut table: &Table) -> Vec<String> {
    let mut keys = Vec::new();
    while let Some((key, item)) = table.iter().next() {
        keys.push(key.into());
        let Item::Table(inner) = item else { break };
        table = inner;
    }
    keys
}

fn visit_table<'a>(
    table: &'a dyn TableLike,
    path: &mut Vec<&'a str>,
    is_placed: bool,
    visit: Visit<'_>,
) {
    for (key, item) in table.iter() {
        path.push(key);
        match item {
            Item::Table(table) => visit_table(table, path, is_placed, visit),
            Item::Value(value) => visit_value(value, path, is_placed, visit),
            Item::None | Item::ArrayOfTables(_) => {}
        }
        path.pop();
    }
}

fn visit_value<'a>(value: &'a Value, path: &mut Vec<&'a str>, is_placed: bool, visit: Visit<'_>) {
    match value {
        Value::InlineTable(table) => visit_table(table, path, is_placed, visit),
        Value::Array(items)
            if items.iter().any(|item| item.is_inline_table() || item.is_array()) =>
        {
            items.iter().for_each(|item| visit_value(item, path, is_placed, visit));
        }
        _ => visit(Entry::Value { path, is_placed }, value.span().unwrap_or_default()),
    }
}
