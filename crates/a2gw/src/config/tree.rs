//! The configuration as a tree in which every value knows where it was written.

use std::sync::Arc;

use config::Source;
use indexmap::IndexMap;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::origin::Origin;
use super::problem::{Problem, not_known};

const VARIABLE_PREFIX: &str = "A2GW";
const VARIABLE_SEPARATOR: &str = "__";

#[derive(Debug)]
pub(super) struct Node {
    pub(super) content: Content,
    pub(super) origin: Origin,
}

#[derive(Debug)]
pub(super) enum Content {
    Text(String),
    /// Text from a variable or a spreadsheet's cell. It is parsed as the type that its key needs.
    Untyped(String),
    Integer(i64),
    Float(f64),
    Bool(bool),
    List(Vec<Node>),
    Table(IndexMap<String, Node>),
}

/// Builds nodes from parsed TOML, with line numbers in place of byte offsets.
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

    /// Applies variables such as `A2GW__PORTS__CELLAR__PATH`, which override the file.
    pub(super) fn override_with(&mut self, variables: &[(String, String)]) {
        let environment = config::Environment::with_prefix(VARIABLE_PREFIX)
            .separator(VARIABLE_SEPARATOR)
            .source(Some(variables.iter().cloned().collect()));
        // `collect` can fail only with `try_parsing`, which is off as it would turn 007 into 7.
        let mut overrides: Vec<_> = environment.collect().unwrap_or_default().into_iter().collect();
        overrides.sort_by(|a, b| a.0.cmp(&b.0));
        for (path, value) in overrides {
            let name = format!("{VARIABLE_PREFIX}.{path}").replace('.', VARIABLE_SEPARATOR);
            let origin = Origin::Variable(name.to_uppercase());
            let node = path.split('.').fold(&mut *self, |node, key| node.entry(key, &origin));
            *node = Self { content: Content::Untyped(value.to_string()), origin };
        }
    }

    /// The child with this key, which is created if it is missing. Case is ignored and `-` matches
    /// `_`, as an environment variable's name cannot express either.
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

    /// The keys and the values of a table. Any other node has none.
    pub(super) fn entries(&self) -> impl Iterator<Item = (&String, &Self)> {
        let table = if let Content::Table(table) = &self.content { Some(table) } else { None };
        table.into_iter().flatten()
    }

    pub(super) fn is_empty_table(&self) -> bool {
        matches!(&self.content, Content::Table(table) if table.is_empty())
    }

    /// The index of the choice that this node's text names, in any spelling.
    pub(super) fn choose(&self, choices: &[&str]) -> Result<usize, String> {
        let (Content::Text(word) | Content::Untyped(word)) = &self.content else {
            return Err(format!("expected one of \"{}\", in quotes", choices.join("\", \"")));
        };
        let index = choices.iter().position(|choice| is_same_key(choice, word));
        index.ok_or_else(|| not_known(&normal_key(word), choices))
    }

    /// The node at a path of keys.
    pub(super) fn find(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |node, key| node.get(key))
    }

    /// Where a key was written, or else the nearest table around it.
    pub(super) fn origin_of(&self, path: &[&str]) -> &Origin {
        let child = path.split_first().and_then(|(key, rest)| Some(self.get(key)?.origin_of(rest)));
        child.unwrap_or(&self.origin)
    }

    /// An exact match comes first, as users' names may differ only in case.
    fn get(&self, key: &str) -> Option<&Self> {
        let Content::Table(table) = &self.content else { return None };
        let similar = || table.iter().find(|(known, _)| is_same_key(known, key));
        table.get(key).or_else(|| Some(similar()?.1))
    }
}

/// A key in its normal spelling: in lower case, and with `_` between its words.
pub(super) fn normal_key(key: &str) -> String {
    key.trim().replace(['-', ' '], "_").to_ascii_lowercase()
}

fn is_same_key(a: &str, b: &str) -> bool {
    normal_key(a) == normal_key(b)
}

/// Describes a TOML syntax error. It names the line's key but never its value, which may be a secret.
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
