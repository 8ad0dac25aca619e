//! Keeps text from becoming a formula, a number or a date when a spreadsheet opens a CSV file.

fn would_be_converted(text: &str) -> bool {
    let is_numeric = |c: char| c.is_ascii_digit() || " .,:/-%eE".contains(c);
    text.trim_start().starts_with(['=', '+', '-', '@'])
        || text.starts_with(['\t', '\r'])
        || text.starts_with(|c: char| c.is_ascii_digit()) && text.chars().all(is_numeric)
}

/// The cell for `text`. Where needed it has a leading apostrophe, by which spreadsheets mark text.
pub fn escape(text: &str) -> String {
    if would_be_converted(text) { format!("'{text}") } else { text.to_owned() }
}

/// The inverse of [`escape`].
pub fn unescape(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| would_be_converted(text)).unwrap_or(cell)
}
