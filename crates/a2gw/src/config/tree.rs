//! The configuration as a tree in which every value knows where it was written.

use std::{cell::Cell, sync::Arc};

use compact_str::CompactString;
use indexmap::IndexMap;

use super::origin::Origin;
use super::problem::{Problem, not_known};
use super::spelling::{excerpt, is_near_miss, is_same_key, may_hold_secret, normal_key};

#[derive(Debug)]
pub(crate) struct Node {
    pub(super) content: Content,
    pub(super) origin: Origin,
    /// Set once an error about this node has been reported. Reading then skips the node, so that a
    /// second attempt finds the next error.
    is_rejected: Cell<bool>,
}

/// A configuration can have a million of these, so each variant is kept small.
#[derive(Debug)]
pub(super) enum Content {
    Text(CompactString),
    Integer(i64),
    Float(f64),
    Bool(bool),
    #[expect(clippy::box_collection, reason = "it keeps every other variant small")]
    List(Box<Vec<Node>>),
    Table(Box<Table>),
}

#[derive(Debug, Default)]
pub(super) struct Table {
    pub(super) entries: IndexMap<Arc<str>, Node>,
    pub(super) form: TableForm,
}

/// How a table came to be, which decides where TOML lets a file add to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum TableForm {
    /// In braces, or from another source than TOML.
    #[default]
    Closed,
    /// By its own `[header]` or `[[header]]`.
    Header,
    /// As `a` in `[a.b]`.
    Implied,
    /// As `a` in `a.b = 1`.
    Dotted,
}

impl Node {
    pub(super) fn new(content: Content, origin: Origin) -> Self {
        Self { content, origin, is_rejected: Cell::new(false) }
    }

    /// Stands in for a value that could not be read, so that it is not reported as missing too.
    pub(super) fn rejected(origin: Origin) -> Self {
        Self { content: Content::Text("".into()), origin, is_rejected: Cell::new(true) }
    }

    pub(super) fn table(
        entries: IndexMap<Arc<str>, Self>,
        form: TableForm,
        origin: Origin,
    ) -> Self {
        Self::new(Content::Table(Box::new(Table { entries, form })), origin)
    }

    /// A copy in which every value is on the same line as here, but in the file of `source`.
    pub(super) fn copy_from(&self, source: &Origin) -> Self {
        let content = match &self.content {
            Content::Text(text) => Content::Text(text.clone()),
            &Content::Integer(number) => Content::Integer(number),
            &Content::Float(number) => Content::Float(number),
            &Content::Bool(value) => Content::Bool(value),
            Content::List(items) => {
                Content::List(Box::new(items.iter().map(|item| item.copy_from(source)).collect()))
            }
            Content::Table(table) => {
                let entry =
                    |(key, node): (&Arc<str>, &Self)| (Arc::clone(key), node.copy_from(source));
                let entries = table.entries.iter().map(entry).collect();
                Content::Table(Box::new(Table { entries, form: table.form }))
            }
        };
        let origin = match self.origin.is_variable() {
            true => self.origin.clone(),
            false => source.on_line(self.origin.line() as usize),
        };
        Self { content, origin, is_rejected: self.is_rejected.clone() }
    }

    pub(super) fn as_table_mut(&mut self) -> Option<&mut Table> {
        if let Content::Table(table) = &mut self.content { Some(table) } else { None }
    }

    pub(super) fn as_text(&self) -> Option<&str> {
        let Content::Text(text) = &self.content else { return None };
        Some(&**text).filter(|_| !self.is_rejected())
    }

    /// The child with this key, which is created if it is missing. Case is ignored and `-` matches
    /// `_`, as an environment variable's name cannot express either.
    pub(super) fn entry(&mut self, key: &str, origin: &Origin) -> &mut Self {
        let empty = || Self::table(IndexMap::new(), TableForm::Closed, origin.clone());
        if !matches!(self.content, Content::Table(_)) {
            *self = empty();
        }
        match self.content {
            Content::Table(ref mut table) => {
                let key = table.key_like(key).map_or_else(|| key.into(), Arc::clone);
                table.entries.entry(key).or_insert_with(empty)
            }
            _ => self,
        }
    }

    pub(super) fn child_mut(&mut self, key: &str) -> Option<&mut Self> {
        let table = self.as_table_mut()?;
        let key = Arc::clone(table.key_like(key)?);
        table.entries.get_mut(&key)
    }

    /// The keys and the values of a table, rejected or not. Any other node has none.
    pub(super) fn entries(&self) -> impl ExactSizeIterator<Item = (&str, &Self)> {
        let entries = match &self.content {
            Content::Table(table) => table.entries.as_slice(),
            _ => Default::default(),
        };
        entries.iter().map(|(key, node)| (&**key, node))
    }

    pub(super) fn is_empty_table(&self) -> bool {
        matches!(&self.content, Content::Table(table) if table.entries.is_empty())
    }

    /// The index of the choice that this node's text names, in any spelling.
    pub(super) fn choose(&self, choices: &[&str]) -> Result<usize, String> {
        let Some(word) = self.as_text() else {
            return Err(format!("expected one of \"{}\", in quotes", choices.join("\", \"")));
        };
        let index = choices.iter().position(|choice| is_same_key(choice, word));
        index.ok_or_else(|| not_known(&normal_key(word), choices))
    }

    /// The node at a path of keys.
    pub(super) fn find(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |node, key| node.get(key))
    }

    /// The entries of the table at a path of keys, or none if there is no such table.
    pub(super) fn entries_at<'a>(
        &'a self,
        path: &[&str],
    ) -> impl Iterator<Item = (&'a str, &'a Self)> + use<'a> {
        self.find(path).into_iter().flat_map(Self::entries)
    }

    /// Where a key was written, or else the nearest table around it.
    pub(super) fn origin_of(&self, path: &[&str]) -> &Origin {
        let child = path.split_first().and_then(|(key, rest)| Some(self.get(key)?.origin_of(rest)));
        child.unwrap_or(&self.origin)
    }

    fn get(&self, key: &str) -> Option<&Self> {
        let Content::Table(table) = &self.content else { return None };
        table.entries.get(table.key_like(key)?)
    }

    /// What was written for `key`, whose value this is. `None` for a table, a list, or what may be
    /// a secret.
    pub(super) fn written(&self, key: &str) -> Option<String> {
        let value = match (&self.content, self.origin.cell()) {
            (_, Some((header, Some(cell)))) => written_in_column(cell, header),
            (Content::Text(text), Some((header, None))) => written_in_column(text, header),
            _ if may_hold_secret(key) && !key.ends_with("_file") => return None,
            // A URL may have a login, or be a secret as a whole.
            (Content::Text(text), _) if text.contains("://") => return None,
            (Content::Text(text), _) => format!("\"{}\"", excerpt(text)),
            (Content::Integer(number), _) => number.to_string(),
            (Content::Float(number), _) => format!("{number:?}"),
            (Content::Bool(value), _) => value.to_string(),
            (Content::List(_) | Content::Table(_), _) => return None,
        };
        Some(value)
    }

    pub(super) fn is_rejected(&self) -> bool {
        self.is_rejected.get()
    }

    pub(super) fn reject(&self) {
        self.is_rejected.set(true);
    }

    pub(super) fn has_rejected_child(&self) -> bool {
        match &self.content {
            Content::List(items) => items.iter().any(Self::is_rejected),
            _ => self.entries().any(|(_, node)| node.is_rejected()),
        }
    }

    /// Rejects this node for a problem, unless one of its children has been rejected for it.
    pub(super) fn take_blame(&self, problem: Problem, key: &str) -> Problem {
        let problem = problem.at(&self.origin);
        if problem.has_culprit() {
            return problem;
        }
        let is_short_list = matches!(self.content, Content::List(_)) && self.has_rejected_child();
        let is_consequence = is_short_list || self.has_rejected_key_in(problem.message());
        let problem = problem.showing(self.written(key)).with_culprit(is_consequence);
        self.reject();
        problem
    }

    /// Whether the message names a key of this table that has been rejected, even a misspelt one.
    /// A message names a key in backticks, and is then about that key's absence.
    pub(super) fn has_rejected_key_in(&self, message: &str) -> bool {
        let quoted = message.split('`').skip(1).step_by(2);
        quoted.filter_map(|text| text.split(' ').next()).any(|named| self.has_rejected(named))
    }

    /// Whether this table's key has been rejected, or a misspelling of it.
    pub(super) fn has_rejected(&self, key: &str) -> bool {
        self.entries()
            .any(|(each, node)| node.is_rejected() && is_near_miss(&normal_key(each), key))
    }
}

impl Table {
    /// An exact match comes first, as users' names may differ only in case.
    fn key_like(&self, key: &str) -> Option<&Arc<str>> {
        let exact = self.entries.get_key_value(key).map(|(known, _)| known);
        exact.or_else(|| self.entries.keys().find(|known| is_same_key(known, key)))
    }
}

/// A cell as a message shows it.
pub(super) fn written_in_column(cell: &str, header: &str) -> String {
    format!("\"{}\" under \"{}\"", excerpt(cell), excerpt(header))
}
