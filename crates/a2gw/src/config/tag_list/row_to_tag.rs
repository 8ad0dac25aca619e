//! Turns the cells of one row into a tag's table.

use std::{collections::HashMap, sync::Arc};

use indexmap::IndexMap;

use super::access;
use super::cells::{self, DataType, squash};
use super::columns::Filled;
use super::headers::{Field, split_remark};
use super::numbers::{self, DecimalMark, rounded};
use super::sheet::CellKind;
use crate::config::deserialize::parse_bool;
use crate::config::origin::Origin;
use crate::config::problem::Problem;
use crate::config::problems::Problems;
use crate::config::tree::{Content, Node, TableForm, written_in_column};

/// Origins are shared among equal cells, of which a column has few or else very many.
const MAX_SHARED_ORIGINS: usize = 1000;
const RANGE_FIELDS: [Field; 4] =
    [Field::RawLow, Field::RawHigh, Field::ScaledLow, Field::ScaledHigh];

/// What the rows of one sheet have in common.
pub(super) struct Translator {
    decimals: DecimalMark,
    keys: HashMap<&'static str, Arc<str>>,
    origins: HashMap<(String, String), Origin>,
}

impl Translator {
    pub(super) fn new(decimals: DecimalMark) -> Self {
        Self { decimals, keys: HashMap::new(), origins: HashMap::new() }
    }

    /// `path` is the tag's, for messages. A cell with an error becomes a rejected node.
    pub(super) fn tag(
        &mut self,
        cells: &[Filled<'_>],
        origin: Origin,
        path: &str,
        problems: &mut Problems,
    ) -> Node {
        let line = origin.line() as usize;
        let mut draft = Draft { shared: self, cells, line, path, problems, keys: IndexMap::new() };
        for &filled in cells {
            draft.take(filled);
        }
        draft.take_access();
        draft.take_ranges();
        draft.finish(origin)
    }
}

struct Draft<'a> {
    shared: &'a mut Translator,
    cells: &'a [Filled<'a>],
    line: usize,
    path: &'a str,
    problems: &'a mut Problems,
    /// Each key, after the tag's inner table that it belongs to, if any.
    keys: IndexMap<(Option<&'static str>, &'static str), Node>,
}

impl<'a> Draft<'a> {
    fn take(&mut self, filled: Filled<'a>) {
        let Filled { field, column, cell } = filled;
        let text = cell.text.as_str();
        if let CellKind::Unusable(why) = cell.kind {
            return self.set(field, filled, Err(why));
        }
        let value = match field {
            Field::Key("writable") => return,
            Field::Key("type") if squash(text) == "default" => return,
            Field::Key("type") => self.data_type(filled),
            // Many lists have their set values under this header.
            Field::Key("setting") if parse_bool(text).is_none() => {
                let fix = "a cell that is neither yes nor no is ignored; this column says whether a \
                           tag is saved with its device's settings, so rename it if it holds values";
                return self.warn_of_column(filled, fix);
            }
            // These words go with a raw and a scaled range.
            Field::Key("scale") if squash(text) == "none" => return,
            Field::Key("scale") if squash(text) == "linear" => {
                if RANGE_FIELDS.iter().all(|&field| self.find(field).is_some()) {
                    return;
                }
                Err("needs Raw Low, Raw High, Scaled Low and Scaled High; fill them in")
            }
            Field::Key(_) | Field::Alarm(_) if numbers::is_decimal(field) => {
                self.number(filled).map(Content::Float)
            }
            Field::Key("poll" | "pulse" | "heartbeat" | "stale_after") | Field::Alarm("delay")
                if text.ends_with(|c: char| c.is_ascii_digit()) =>
            {
                let unit = cells::time_unit(split_remark(&column.header).1);
                Ok(Content::Text(format!("{text}{unit}").into()))
            }
            Field::Key(_) | Field::Alarm(_) | Field::HomeAssistant(_) => {
                Ok(Content::Text(text.into()))
            }
            Field::ReadOnly if parse_bool(text) == Some(false) => {
                let fix = "a \"no\" here does not make a tag writable; that takes a column \
                           `writable` or `access`";
                return self.warn_of_column(filled, fix);
            }
            Field::Negate if parse_bool(text) != Some(false) => {
                Err("a2gw has no such switch; give the tag a negative `scale`, and empty this cell")
            }
            _ => return,
        };
        self.set(field, filled, value);
    }

    fn data_type(&mut self, filled: Filled<'_>) -> Result<Content, &'static str> {
        Ok(Content::Text(match cells::data_type(&filled.cell.text) {
            DataType::Known(name) => name.into(),
            DataType::Unknown => filled.cell.text.as_str().into(),
            DataType::Wide => {
                return Err(
                    "a tag is a bit or a word of 16 bits, and gets its decimals from `scale`; write \
                     `word`, or empty this cell",
                );
            }
            DataType::UnsignedWord => {
                self.warn_of_column(
                    filled,
                    "an α2's words are signed, so a value of an unsigned type that is above 32767 \
                     reads as negative",
                );
                "word".into()
            }
        }))
    }

    fn take_access(&mut self) {
        let (from, value) = match access::writable_by(self.cells) {
            Ok(None) => return,
            Ok(Some(from)) => (from, Ok(Content::Bool(true))),
            Err((from, why)) => (from, Err(why)),
        };
        self.set(Field::Key("writable"), from, value);
    }

    /// Turns a raw range and a scaled range into a scale and an offset.
    fn take_ranges(&mut self) {
        let Some(first) = RANGE_FIELDS.into_iter().find_map(|field| self.find(field)) else {
            return;
        };
        let scale = Field::Key("scale");
        if self.find(scale).is_some_and(|filled| squash(&filled.cell.text) == "none") {
            return;
        }
        let mut ends = Vec::new();
        for filled in RANGE_FIELDS.map(|field| self.find(field)).into_iter().flatten() {
            match self.number(filled) {
                Ok(number) => ends.push(number),
                Err(why) => return self.set(scale, filled, Err(why)),
            }
        }
        let has_own_scale =
            ["scale", "offset"].iter().any(|&key| self.keys.contains_key(&(None, key)));
        let why = match ends[..] {
            // One range alone may only say what to expect.
            [_, _] if self.find(Field::RawLow).is_some() == self.find(Field::RawHigh).is_some() => {
                let fix = "has no effect in a row with only one range; a scale needs a raw and a scaled one";
                return self.warn_of_column(first, fix);
            }
            _ if self.keys.get(&(None, "scale")).is_some_and(Node::is_rejected) => return,
            [_, _, _, _] if has_own_scale => {
                "the row has ranges and also a scale or an offset; keep one"
            }
            [raw_low, raw_high, low, high] if raw_low != raw_high => {
                let step = (high - low) / (raw_high - raw_low);
                let offset = ((low - raw_low * step) * 1e9).round() / 1e9;
                self.set(scale, first, Ok(Content::Float(rounded(step, 9))));
                return self.set(Field::Key("offset"), first, Ok(Content::Float(offset)));
            }
            _ => {
                "a scale needs two different raw values, and the two scaled ones; complete the row"
            }
        };
        self.set(scale, first, Err(why));
    }

    fn finish(mut self, origin: Origin) -> Node {
        let mut tag = IndexMap::with_capacity(self.keys.len());
        let mut inner_tables = IndexMap::<_, IndexMap<_, _>>::new();
        for ((table, key), node) in std::mem::take(&mut self.keys) {
            let table = table.map_or(&mut tag, |name| inner_tables.entry(name).or_default());
            table.insert(self.key(key), node);
        }
        for (name, keys) in inner_tables {
            let table = Node::table(keys, TableForm::Closed, origin.clone());
            if tag.insert(self.key(name), table).is_some() {
                let message = match name {
                    "alarm" => "this row fills both `alarm` and an `alarm.KEY` column; use \
                                `alarm.when` in place of `alarm`"
                        .into(),
                    _ => {
                        format!("this row fills both `{name}` and a `{name}.KEY` column; empty one")
                    }
                };
                self.problems.add(Problem::new(message).at(&origin).within(self.path));
            }
        }
        Node::table(tag, TableForm::Closed, origin)
    }

    fn find(&self, field: Field) -> Option<Filled<'a>> {
        self.cells.iter().find(|filled| filled.field == field).copied()
    }

    fn number(&self, Filled { field, cell, .. }: Filled<'_>) -> Result<f64, &'static str> {
        match cell.kind {
            CellKind::Unusable(why) => Err(why),
            CellKind::Number => cell.text.parse().map_err(|_| "expected a number"),
            CellKind::Text if field == Field::Key("scale") => {
                self.shared.decimals.scale(&cell.text)
            }
            CellKind::Text => self.shared.decimals.number(&cell.text),
        }
    }

    /// Gives `field` the value that comes from a cell, or reports the cell's error.
    fn set(&mut self, field: Field, from: Filled<'_>, value: Result<Content, &str>) {
        let Filled { column, cell, .. } = from;
        let origin = column.origin.on_line(self.line);
        let node = match value {
            Ok(Content::Text(text)) if *text == cell.text => Node::new(Content::Text(text), origin),
            Ok(content) => Node::new(content, self.origin_with_text(from)),
            Err(why) => {
                let written = written_in_column(&cell.text, &column.header);
                let problem = Problem::new(why).at(&origin).showing(Some(written));
                self.problems.add(problem.within(&field.header()).within(self.path));
                Node::rejected(origin)
            }
        };
        match field {
            Field::Key(key) => self.keys.insert((None, key), node),
            Field::Alarm(key) => self.keys.insert((Some("alarm"), key), node),
            Field::HomeAssistant(key) => self.keys.insert((Some("home_assistant"), key), node),
            _ => None,
        };
    }

    /// An origin that remembers the cell's text, for a value that is a translation of it.
    fn origin_with_text(&mut self, Filled { column, cell, .. }: Filled<'_>) -> Origin {
        let origins = &mut self.shared.origins;
        let key = (column.header.clone(), cell.text.clone());
        // Past the limit, a message shows the translation, which is no less true.
        let origin = match origins.len() < MAX_SHARED_ORIGINS {
            true => Some(
                &*origins
                    .entry(key)
                    .or_insert_with(|| column.origin.column(&column.header, Some(&cell.text))),
            ),
            false => origins.get(&key),
        };
        origin.unwrap_or(&column.origin).on_line(self.line)
    }

    fn key(&mut self, key: &'static str) -> Arc<str> {
        Arc::clone(self.shared.keys.entry(key).or_insert_with(|| key.into()))
    }

    /// Gives a warning once for the whole column.
    fn warn_of_column(&mut self, filled: Filled<'_>, message: &str) {
        self.problems
            .warn(Problem::new(message).at(&filled.column.origin).within(&filled.column.header));
    }
}
