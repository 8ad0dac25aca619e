use std::fmt;

/// What is wrong with a formula, and where.
#[derive(Debug, PartialEq, Eq)]
pub struct FormulaError {
    /// Counted from 1 within the formula.
    line: usize,
    column: usize,
    message: String,
}

impl FormulaError {
    /// An error at this byte of a formula's `text`.
    pub(super) fn at(text: &str, offset: usize, message: impl Into<String>) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        Self {
            line: 1 + before.matches('\n').count(),
            column: 1 + before[line_start..].chars().count(),
            message: message.into(),
        }
    }
}

impl fmt::Display for FormulaError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.line > 1 {
            write!(f, "line {} of the formula, ", self.line)?;
        }
        write!(f, "column {}: {}", self.column, self.message)
    }
}

/// The library's message, without the file name that it makes up.
pub(super) fn describe(error: &minijinja::Error) -> String {
    error.detail().map_or_else(|| error.kind().to_string(), str::to_owned)
}
