//! Formulas: Jinja expressions over the values of tags.

mod dialect;
mod error;
mod program;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;
mod types;
mod values;

pub use error::FormulaError;
pub use program::{Compiler, Formula};
pub use syntax::{Reference, Syntax};
pub(crate) use values::Input;
