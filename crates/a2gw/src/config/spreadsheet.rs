//! A device's `tags_file`: a tag list as a spreadsheet saves it.

use std::sync::Arc;

use a2gw_util::spreadsheet;
use csv::{ReaderBuilder, StringRecord};
use indexmap::IndexMap;

use super::origin::Origin;
use super::problem::Problem;
use super::tree::{Content, Node, normal_key};

/// The limit on the number of tags, both in one file and in the whole gateway.
pub(super) const MAX_TAGS: usize = 100_000;
const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title and notes may stand above the header, which must be within this many rows.
const HEADER_WITHIN: usize = 100;
const NUMBER_COLUMNS: [&str; 8] =
    ["scale", "offset", "min", "max", "deadband", "alarm_high", "alarm_low", "alarm_hysteresis"];
const IGNORED_COLUMNS: [&str; 6] = ["comment", "comments", "note", "notes", "remark", "remarks"];
/// A marker that is appended as a last row. If a quote was left open, it ends up inside a cell.
const END: &str = "\u{1}";

struct Row {
    origin: Origin,
    cells: Vec<String>,
}

/// The name and the table of each row's tag.
pub(super) fn read_tags(file: &str, text: &str) -> Result<Vec<(String, Node)>, Problem> {
    let file: Arc<str> = file.into();
    let file_problem = |message: &str| Problem::new(message).at(&Origin::File(Arc::clone(&file)));
    let text = format!("{text}\n{END}");
    let is_header = |row: &Row| {
        ["name", "address"].iter().all(|key| row.cells.iter().any(|c| normal_key(c) == *key))
    };
    let delimiter = DELIMITERS
        .into_iter()
        .find(|&delimiter| {
            rows(&file, &text, delimiter).take(HEADER_WITHIN).any(|row| is_header(&row))
        })
        .ok_or_else(|| {
            file_problem("there is no header; the first row needs the columns `name` and `address`")
        })?;

    let mut rows = rows(&file, &text, delimiter).skip_while(|row| !is_header(row));
    let header = rows.next().ok_or_else(|| file_problem("there is no header"))?;
    let columns = columns(&header)?;
    let is_comment = |row: &Row| {
        let is_alone = row.cells[1..].iter().all(String::is_empty);
        row.cells[0].starts_with('#')
            && !row.cells.concat().contains('\n')
            && (is_alone || columns[0] == "name")
    };
    let mut rows: Vec<_> = rows
        .filter(|row| row.cells != header.cells && !is_comment(row))
        .take(MAX_TAGS + 2)
        .collect();
    if rows.len() > MAX_TAGS + 1 {
        return Err(file_problem("has more than 100,000 tags; check that it is the right file"));
    }
    if let Some(last) = rows.pop().or(Some(header)).filter(|last| last.cells != [END]) {
        return Err(Problem::new("a quote (\") is never closed; close it").at(&last.origin));
    }
    if rows.is_empty() {
        return Err(file_problem("has a header but no tags; add a row for each"));
    }

    let numbers = rows.iter().flat_map(|row| columns.iter().zip(&row.cells));
    let numbers = numbers.filter(|(column, _)| NUMBER_COLUMNS.contains(&column.as_str()));
    let decimals =
        DecimalMark::of(&numbers.map(|(_, cell)| cell.as_str()).collect::<Vec<_>>(), delimiter);
    // Some programs end every row but the header with a delimiter.
    let width = rows.iter().map(|row| row.cells.len()).min().filter(|_| rows.len() > 1);
    let width = width.unwrap_or_default().max(columns.len());
    let tag = |row: Row| {
        let origin = row.origin.clone();
        // An unquoted decimal comma splits a cell in two, which shows only in the number of cells.
        let is_shifted = row.cells.len() > width
            || (row.cells.len() > columns.len() && has_split_number(&row, &columns));
        let holds_rows =
            |cell: &String| cell.lines().skip(1).any(|line| line.contains(char::from(delimiter)));
        let message = if is_header(&row) {
            "this header differs from the first; keep one table in the file"
        } else if delimiter == b',' && is_shifted {
            "this row has more cells than the header; put quotes around a cell with a comma, with no space before them"
        } else if row.cells.iter().any(holds_rows) {
            "a cell seems to hold the rows below it; close its quote (\")"
        } else {
            return tag(row, &columns, decimals).map_err(|problem| problem.at(&origin));
        };
        Err(Problem::new(message).at(&origin))
    };
    rows.into_iter().map(tag).collect()
}

/// The rows that have something in them, with their cells trimmed.
fn rows<'a>(file: &'a Arc<str>, text: &'a str, delimiter: u8) -> impl Iterator<Item = Row> + 'a {
    let reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let row = |record: StringRecord| {
        // The position is where the previous record ended, before any empty lines.
        let (line, start) =
            record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = line + text.bytes().skip(start).take_while(|&byte| byte == b'\n').count();
        Row {
            origin: Origin::Line(Arc::clone(file), line),
            cells: record.iter().map(clean).collect(),
        }
    };
    // No record can fail: the text is valid UTF-8, and rows may have any number of cells.
    reader
        .into_records()
        .flatten()
        .map(row)
        .filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

/// Whether a cell with a whole number is followed by one that could be its decimal places.
fn has_split_number(row: &Row, columns: &[String]) -> bool {
    row.cells.windows(2).zip(columns).any(|(pair, column)| {
        NUMBER_COLUMNS.contains(&column.as_str())
            && pair[0].parse::<i64>().is_ok()
            && pair[1].parse::<u64>().is_ok()
    })
}

fn clean(cell: &str) -> String {
    let trimmed =
        cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{200B}' || c == '\u{FEFF}');
    // After a stray space, the reader leaves a cell's quotes on it.
    let quoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    let unquoted =
        quoted.filter(|_| cell.starts_with(' ')).map(|inner| inner.trim().replace("\"\"", "\""));
    spreadsheet::unescape(unquoted.as_deref().unwrap_or(trimmed)).to_owned()
}

fn columns(header: &Row) -> Result<Vec<String>, Problem> {
    let columns: Vec<_> =
        header.cells.iter().map(|cell| normal_key(cell).replace('.', "_")).collect();
    let mut seen = std::collections::HashSet::new();
    match columns.iter().find(|column| !column.is_empty() && !seen.insert(*column)) {
        Some(twice) => {
            Err(Problem::new(format!("the column `{twice}` is there twice; remove one"))
                .at(&header.origin))
        }
        None => Ok(columns),
    }
}

fn tag(row: Row, columns: &[String], decimals: DecimalMark) -> Result<(String, Node), Problem> {
    let (mut name, mut table) = (None, IndexMap::new());
    let mut alarm = IndexMap::new();
    for (index, cell) in row.cells.into_iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
        let column = columns.get(index).map_or("", String::as_str);
        let text = match column {
            "" => {
                return Err(Problem::new(format!(
                    "cell {} has no column; name it in the header",
                    index + 1
                )));
            }
            "name" => {
                name = Some(cell);
                continue;
            }
            _ if IGNORED_COLUMNS.contains(&column) || column == "#" => continue,
            _ if NUMBER_COLUMNS.contains(&column) => {
                decimals.read(&cell).map_err(|p| p.within(column))?
            }
            _ => cell,
        };
        let node = Node { content: Content::Untyped(text), origin: row.origin.clone() };
        match column.strip_prefix("alarm_") {
            Some(key) => alarm.insert(key.to_owned(), node),
            None => table.insert(column.to_owned(), node),
        };
    }
    let has_alarm = !alarm.is_empty();
    let alarm = Node { content: Content::Table(alarm), origin: row.origin.clone() };
    if has_alarm && table.insert("alarm".into(), alarm).is_some() {
        return Err(Problem::new(
            "this row fills both `alarm` and an `alarm.KEY` column; use `alarm.when` in place of `alarm`",
        ));
    }
    let name =
        name.ok_or_else(|| Problem::new("this row has no `name`; give it one, or remove the row"))?;
    Ok((name, Node { content: Content::Table(table), origin: row.origin }))
}

/// The decimal mark that a file's numbers use, or `None` if that is ambiguous.
#[derive(Clone, Copy)]
struct DecimalMark(Option<char>);

impl DecimalMark {
    fn of(cells: &[&str], delimiter: u8) -> Self {
        let shows =
            |mark: char| cells.iter().any(|cell| cell.contains(mark) && !could_be_thousands(cell));
        Self(match (shows(','), shows('.')) {
            (true, false) => Some(','),
            (false, true) => Some('.'),
            // Where the decimal mark is a comma, spreadsheets use another delimiter.
            (false, false) if delimiter == b',' => Some('.'),
            _ => None,
        })
    }

    /// Rewrites a number with a decimal point, or fails if its mark is ambiguous.
    fn read(self, cell: &str) -> Result<String, Problem> {
        let number = cell.replace('\u{2212}', "-");
        let marks = number.matches([',', '.']).count();
        if marks > 1
            || (could_be_thousands(&number) && self.0.is_none_or(|mark| !number.contains(mark)))
        {
            return Err(Problem::new(format!(
                "{cell:?} may have a thousands separator; write it without one, or if that is its \
                 decimal mark, add a 0 at its end"
            )));
        }
        Ok(number.replace(',', "."))
    }
}

/// Whether the number's mark could be a thousands separator, as in 1,000 or -12.500.
fn could_be_thousands(number: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    number.trim_start_matches(['-', '+', '\u{2212}']).split_once([',', '.']).is_some_and(
        |(whole, rest)| {
            (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && rest.len() == 3
                && digits(whole)
                && digits(rest)
        },
    )
}
