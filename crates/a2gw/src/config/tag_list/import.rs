//! Turns an uploaded tag list into tags for the configuration's own file.

use serde_json::{Map, Value};

use super::include::open;
use super::reader::TagList;
use crate::config::budget::Budget;
use crate::config::deserialize::parse_bool;
use crate::config::origin::Origin;
use crate::config::problem::Problem;
use crate::config::problems::Problems;
use crate::config::tree::{Content, Node};

/// The keys that take `true` or `false`, for which a cell may have a word such as "ja".
const SWITCHES: [&str; 4] = ["alarm", "when", "home_assistant", "setting"];

/// Each tag's table by its name, and the warnings. The tags are validated once they are in the
/// configuration.
pub(crate) fn import(
    bytes: Vec<u8>,
    file_name: &str,
    sheet: Option<&str>,
) -> Result<(Map<String, Value>, Problems), Problems> {
    let (file, mut problems) = (Origin::file(file_name), Problems::default());
    let rows = open(bytes, sheet, &file, &mut problems)
        .map_err(|(_, why)| Problem::new(why).at(&file))
        .and_then(|mut sheet| {
            TagList::new(&mut *sheet, &file)?.tags("tags", &mut Budget::default(), &mut problems)
        });
    let rows = match rows {
        Ok(rows) => rows,
        Err(problem) => return Err(problems.ending_with(problem)),
    };
    let mut tags = Map::new();
    for (name, tag) in rows {
        // A tag that has only an address is written as that.
        let short = tag.find(&["address"]).filter(|_| tag.entries().len() == 1);
        if tags.insert(name.clone(), to_json("", short.unwrap_or(&tag))).is_some() {
            let message = "an earlier row has this name too; rename one of the two";
            problems.add(Problem::new(message).at(&tag.origin).within(&name));
        }
    }
    if problems.has_errors() { Err(problems) } else { Ok((tags, problems)) }
}

fn to_json(key: &str, node: &Node) -> Value {
    match &node.content {
        Content::Text(text) => {
            let switch = parse_bool(text).filter(|_| SWITCHES.contains(&key)).map(Value::from);
            let number = text.parse::<u16>().ok().filter(|_| key == "modbus_address");
            switch.or(number.map(Value::from)).unwrap_or_else(|| Value::from(&**text))
        }
        Content::Integer(number) => (*number).into(),
        Content::Float(number) => (*number).into(),
        Content::Bool(value) => (*value).into(),
        Content::List(items) => items.iter().map(|item| to_json("", item)).collect(),
        Content::Table(_) => node.entries().map(|(key, node)| (key, to_json(key, node))).collect(),
    }
}
