//! `[templates.NAME]`, and each device's `equipment`.
//!
//! A template's tags are copied into the tree before anything is validated, so they get the same
//! checks as any other. The parts are checked once all tags are known.

mod expand;
mod instance;
mod parts;
mod shift;
#[cfg(test)]
mod tests;

pub(super) use expand::{InstanceTable, TemplateTable, expand};
pub(super) use instance::Instance;
pub(super) use parts::check_parts;
