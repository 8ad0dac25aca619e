//! One line of a trace, and its form in a `--trace` file.

use std::fmt;

use alpha2::Hex;

/// The first line of a trace file.
pub const TRACE_HEADER: &str =
    "# a2gw trace: seconds, port, then > bytes sent, < bytes received, or = the conclusion\n";

/// What a line of a trace is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum LineKind {
    /// Bytes that the gateway has sent.
    Sent,
    /// Bytes that the gateway has received.
    Received,
    /// How an exchange has ended.
    Conclusion,
}

/// A line of a trace. `Display` gives what follows the time and the port in a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceLine {
    /// What the line is about.
    pub kind: LineKind,
    /// Empty for a conclusion, and for bytes that are hidden.
    pub bytes: Box<[u8]>,
    /// The meaning, with no line break.
    pub text: Box<str>,
    /// Whether this line shows that its exchange is a write.
    pub is_write: bool,
    /// Whether this line shows that something has gone wrong.
    pub is_fault: bool,
}

impl TraceLine {
    /// A line that shows neither a write nor a fault.
    pub fn new(kind: LineKind, bytes: &[u8], text: impl fmt::Display) -> Self {
        let text = text.to_string().into();
        Self { kind, bytes: bytes.into(), text, is_write: false, is_fault: false }
    }

    /// The bytes, as in `02 0A FF`.
    pub fn hex(&self) -> impl fmt::Display {
        Hex(&self.bytes)
    }
}

impl fmt::Display for TraceLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (hex, text) = (self.hex(), &self.text);
        match self.kind {
            LineKind::Sent => write!(f, "> {hex}  # {text}"),
            LineKind::Received => write!(f, "< {hex}  # {text}"),
            LineKind::Conclusion => write!(f, "= {text}"),
        }
    }
}
