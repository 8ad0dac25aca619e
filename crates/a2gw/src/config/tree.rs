//! The configuration as a tree in which every value knows where it was written.

use std::{fmt, sync::Arc};

use config::Source;
use indexmap::IndexMap;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::problem::Problem;

const VARIABLE_PREFIX: &str = "A2GW";
const VARIABLE_SEPARATOR: &str = "__";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    File(Arc<str>),
    Line(Arc<str>, usize),
    Variable(String),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) => file.fmt(f),
            Self::Line(file, line) => write!(f, "{file}:{line}"),
            Self::Variable(name) => write!(f, "environment variable {name}"),
        }
    }
}

#[derive(Debug)]
pub(super) struct Node {
    pub(super) content: Content,
    pub(super) origin: Origin,
}

#[derive(Debug)]
pub(super) enum Content {
    Text(String),
    /// Text from a place that has no types. It is read as whatever its key needs.
    Untyped(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    List(Vec<Node>),
    Table(IndexMap<String, Node>),
}

struct Lines {
    file: Arc<str>,
    starts: Vec<usize>,
}

impl Lines {
    fn origin(&self, offset: usize) -> Origin {
        Origin::Line(Arc::clone(&self.file), 1 + self.starts.partition_point(|&s| s <= offset))
    }

    fn table(&self, table: DeTable<'_>) -> Result<Content, Problem> {
        let entries = table.into_iter().map(|(key, value)| {
            let name = key.get_ref().to_string();
            let node = self.node(value, key.span().start).map_err(|p| p.within(&name))?;
            Ok((name, node))
        });
        entries.collect::<Result<_, _>>().map(Content::Table)
    }

    fn node(&self, value: Spanned<DeValue<'_>>, offset: usize) -> Result<Node, Problem> {
        let origin = self.origin(offset);
        let bad = |message: &str| Problem::new(message).at(&origin);
        let content = match value.into_inner() {
            DeValue::String(text) => Content::Text(text.into_owned()),
            DeValue::Boolean(value) => Content::Bool(value),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map(Content::Integer)
                .map_err(|_| bad("this number is too large"))?,
            DeValue::Float(number) => number
                .as_str()
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
                .map(Content::Float)
                .ok_or_else(|| bad("expected a finite number"))?,
            DeValue::Datetime(_) => return Err(bad("no key takes a date; put text in quotes")),
            DeValue::Table(table) => self.table(table)?,
            DeValue::Array(items) => {
                let nodes = items.into_iter().map(|item| {
                    let offset = item.span().start;
                    self.node(item, offset)
                });
                Content::List(nodes.collect::<Result<_, _>>()?)
            }
        };
        Ok(Node { content, origin })
    }
}

impl Node {
    pub(super) fn from_toml(file: &str, text: &str) -> Result<Self, Problem> {
        let starts = text.match_indices('\n').map(|(offset, _)| offset + 1).collect();
        let lines = Lines { file: file.into(), starts };
        let table = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            syntax_problem(error.message(), text, offset).at(&lines.origin(offset))
        })?;
        Ok(Self { content: lines.table(table.into_inner())?, origin: Origin::File(lines.file) })
    }

    /// Lays variables such as `A2GW__PORTS__CELLAR__PATH` over the tree.
    pub(super) fn override_with(&mut self, variables: &[(String, String)]) {
        let environment = config::Environment::with_prefix(VARIABLE_PREFIX)
            .separator(VARIABLE_SEPARATOR)
            .source(Some(variables.iter().cloned().collect()));
        // Without `try_parsing`, which would turn 007 into 7, this has no way to fail.
        let mut overrides: Vec<_> = environment.collect().unwrap_or_default().into_iter().collect();
        overrides.sort_by(|a, b| a.0.cmp(&b.0));
        for (path, value) in overrides {
            let name = format!("{VARIABLE_PREFIX}.{path}").replace('.', VARIABLE_SEPARATOR);
            let origin = Origin::Variable(name.to_uppercase());
            let node = path.split('.').fold(&mut *self, |node, key| node.entry(key, &origin));
            *node = Self { content: Content::Untyped(value.to_string()), origin };
        }
    }

    /// The child that a variable means, though its name has no case and no `-`. It is made if need be.
    pub(super) fn entry(&mut self, key: &str, origin: &Origin) -> &mut Self {
        let empty = || Self { content: Content::Table(IndexMap::new()), origin: origin.clone() };
        if !matches!(self.content, Content::Table(_)) {
            *self = empty();
        }
        match self.content {
            Content::Table(ref mut table) => {
                let known = table.keys().find(|known| is_same_key(known, key));
                let key = known.filter(|_| !table.contains_key(key)).map_or(key, |k| k).to_owned();
                table.entry(key).or_insert_with(empty)
            }
            _ => self,
        }
    }

    pub(super) fn child(&mut self, key: &str) -> Option<&mut Self> {
        let Content::Table(table) = &mut self.content else { return None };
        table.iter_mut().find(|(known, _)| is_same_key(known, key)).map(|(_, node)| node)
    }

    /// Where a key was written, or else the nearest table around it.
    pub(super) fn origin_of(&self, path: &[&str]) -> &Origin {
        let child = path.split_first().and_then(|(key, rest)| {
            let Content::Table(table) = &self.content else { return None };
            let similar = || table.iter().find(|(known, _)| is_same_key(known, key));
            Some(table.get(*key).or_else(|| Some(similar()?.1))?.origin_of(rest))
        });
        child.unwrap_or(&self.origin)
    }
}

/// A key as the program spells it: in lower case, and with `_` between its words.
pub(super) fn plain_key(key: &str) -> String {
    key.trim().replace(['-', ' '], "_").to_ascii_lowercase()
}

fn is_same_key(a: &str, b: &str) -> bool {
    plain_key(a) == plain_key(b)
}

/// Names the line's key but never its value, which may be a secret.
fn syntax_problem(message: &str, text: &str, offset: usize) -> Problem {
    let start = text[..text.floor_char_boundary(offset)].rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let fix = if line.contains(['“', '”', '‘', '’']) {
        "use straight quotes (\"), not curly ones"
    } else if line.contains('\u{A0}') {
        "the line has a no-break space; type a plain one in its place"
    } else if message.contains("duplicate") {
        "give each key and each [table] once"
    } else {
        "write `key = value` with text and times in quotes, as in `poll = \"1s\"`"
    };
    let problem = Problem::new(format!("this is not valid TOML ({message}); {fix}"));
    match line.split_once('=').map(|(key, _)| key.trim()).filter(|key| key.len() <= 64) {
        Some(key) => problem.within(key),
        None => problem,
    }
}
