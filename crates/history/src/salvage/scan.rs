//! Queries a damaged file.

use rusqlite::{Connection, Params, Result, Row};

/// Visits rows up to the first damaged page, and returns whether it has reached the end.
pub(super) fn visit_rows(
    old: &Connection,
    query: &str,
    parameters: impl Params,
    mut visit: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<bool> {
    let Ok(mut statement) = old.prepare(query) else { return Ok(false) };
    let mut rows = statement.query(parameters)?;
    loop {
        match rows.next() {
            Ok(Some(row)) => visit(row)?,
            end => return Ok(end.is_ok()),
        }
    }
}
