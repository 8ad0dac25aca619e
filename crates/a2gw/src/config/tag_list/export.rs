//! Writes a device's tags as a tag list that reads back as the same tags.

use std::collections::HashMap;

use a2gw_util::spreadsheet;
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use crate::config::names::Names;
use crate::config::spelling::normal_key;
use crate::config::tree::{Content, Node};

#[derive(Serialize)]
pub(crate) struct Export {
    /// It begins with a byte-order mark, by which Excel knows it for UTF-8.
    csv: String,
    /// The tags that a list cannot hold: formulas, actions, totals, those of templates, and those
    /// with a state whose name has a separator in it.
    left_out: Vec<String>,
}

/// Each cell, after its column's header.
type Row = Vec<(String, String)>;

pub(crate) fn export<'a>(tags: impl Iterator<Item = (&'a str, &'a Node)>) -> Export {
    let (mut rows, mut left_out) = (Vec::new(), Vec::new());
    for (name, tag) in tags {
        match row(name, tag).filter(|_| tag.origin.equipment().is_none()) {
            Some(row) => rows.push(row),
            None => left_out.push(name.into()),
        }
    }
    let used = rows.iter().flatten().map(|(header, _)| header.as_str());
    let headers: IndexSet<_> = ["name", "address"].into_iter().chain(used).collect();
    let mut csv = csv::Writer::from_writer(Vec::from("\u{FEFF}"));
    // Writing to memory cannot fail.
    let _ = csv.write_record(&headers);
    for row in &rows {
        let cells: HashMap<_, _> = row.iter().map(|(header, cell)| (&**header, &**cell)).collect();
        let _ = csv.write_record(headers.iter().map(|header| *cells.get(header).unwrap_or(&"")));
    }
    let csv = String::from_utf8_lossy(&csv.into_inner().unwrap_or_default()).into();
    Export { csv, left_out }
}

fn row(name: &str, tag: &Node) -> Option<Row> {
    let mut row = vec![("name".into(), spreadsheet::escape(name))];
    if tag.as_text().is_some() {
        row.push(("address".into(), cell(tag)?));
        return Some(row);
    }
    tag.find(&["address"])?;
    for (key, node) in tag.entries() {
        let key = normal_key(key);
        match &node.content {
            _ if key == "states" || key == "bits" => row.push((key, names(node)?)),
            Content::Table(_) if node.is_empty_table() => row.push((key, "true".into())),
            Content::Table(_) => {
                for (inner, node) in node.entries() {
                    row.push((format!("{key}.{}", normal_key(inner)), cell(node)?));
                }
            }
            _ => row.push((key, cell(node)?)),
        }
    }
    Some(row)
}

fn cell(node: &Node) -> Option<String> {
    match &node.content {
        Content::Text(text) => Some(spreadsheet::escape(text)),
        Content::Integer(number) => Some(number.to_string()),
        Content::Float(number) => {
            // Alone in a file, 1.250 could also mean 1250. One more digit settles that.
            let text = number.to_string();
            let is_doubtful = text.split_once('.').is_some_and(|(_, digits)| digits.len() == 3);
            Some(if is_doubtful { text + "0" } else { text })
        }
        Content::Bool(value) => Some(value.to_string()),
        Content::List(_) | Content::Table(_) => None,
    }
}

/// `None` if the names would read back otherwise.
fn names(node: &Node) -> Option<String> {
    let names = Names::deserialize(node).ok()?.numbered;
    let pairs: Vec<_> = names.iter().map(|(number, name)| format!("{number}={name}")).collect();
    let text = pairs.join("|");
    let as_cell = Node::new(Content::Text(text.as_str().into()), node.origin.clone());
    (Names::deserialize(&as_cell).ok()?.numbered == names).then(|| spreadsheet::escape(&text))
}
