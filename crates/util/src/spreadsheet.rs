//! Keeps text from becoming a formula, a number or a date when a spreadsheet opens a CSV file.

fn is_at_risk(text: &str) -> bool {
    let is_numeric = |c: char| c.is_ascii_digit() || " .,:/-%eE".contains(c);
    text.trim_start().starts_with(['=', '+', '-', '@'])
        || text.starts_with(['\t', '\r'])
        || text.starts_with(|c: char| c.is_ascii_digit()) && text.chars().all(is_numeric)
}

/// A leading apostrophe is how spreadsheets mark text.
pub fn guard(text: &str) -> String {
    if is_at_risk(text) { format!("'{text}") } else { text.to_owned() }
}

/// The text that [`guard`] was given.
pub fn unguard(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| is_at_risk(text)).unwrap_or(cell)
}
