//! Reads a TOML file into the tree, one statement at a time.
//!
//! The `toml` crate parses each statement. Given a whole file, it would take a hundred times the
//! file's size in memory, and stop at the first mistake.

mod assembler;
mod reader;
mod statement;
mod syntax_error;
#[cfg(test)]
mod tests;
mod values;

pub(super) use reader::read;
pub(crate) use statement::Statements;
