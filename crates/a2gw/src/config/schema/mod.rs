//! The configuration's JSON Schema, for editors. Only `a2gw schema` runs this code.
//!
//! It is derived from the types that serde reads, and a field's doc comment is its key's
//! description. So write that comment for users, and put a note for programmers in a `//` comment.

pub(super) mod choices;
mod document;
pub(super) mod driver_tables;
mod forms;
#[cfg(test)]
mod tests;
mod toml_rules;

pub(crate) use document::json_schema;
