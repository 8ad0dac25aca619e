//! A device's `tags_file`: a tag list in CSV or in a workbook, as people and other tools write it.

mod access;
mod cells;
mod columns;
mod csv_file;
mod export;
mod headers;
mod import;
mod include;
mod layout;
mod numbers;
mod reader;
mod row_to_tag;
mod sheet;
#[cfg(test)]
mod tests;
mod workbook;
mod workbook_limits;
#[cfg(test)]
mod workbook_tests;

pub(crate) use export::{Export, export};
pub(crate) use import::import;
pub(super) use include::include;
