//! What is wrong with a configuration: where, under which key, and what to do.

use std::fmt;

use a2gw_core::did_you_mean;
use serde::de::{self, Expected, Unexpected};

use super::origin::Origin;
use super::remark::Remark;
use super::spelling::{excerpt, normal_key};

/// A message may quote a value, and a value may be megabytes long.
const MAX_MESSAGE_LENGTH: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    origin: Option<Origin>,
    key: String,
    message: String,
    /// What was written at the origin, unless it may be a secret.
    written: Option<String>,
    /// Whether a node has been rejected for this problem.
    has_culprit: bool,
    /// Whether it only follows from a problem that has been reported.
    is_consequence: bool,
}

impl Problem {
    pub(super) fn new(message: impl Into<String>) -> Self {
        let mut message = message.into();
        if message.len() > MAX_MESSAGE_LENGTH {
            // The end of a message has the fix.
            let tail = message.floor_char_boundary(message.len() - MAX_MESSAGE_LENGTH / 2);
            message = format!("{}{}", excerpt(&message[..tail]), &message[tail..]);
        }
        Self {
            origin: None,
            key: String::new(),
            message,
            written: None,
            has_culprit: false,
            is_consequence: false,
        }
    }

    pub(super) fn unknown_key(key: &str, known: &[&str]) -> Self {
        Self::new(format!("unknown key; {}", did_you_mean(key, known.iter().copied())))
    }

    /// Sets the origin, unless a more precise one has been set already.
    pub(super) fn at(mut self, origin: &Origin) -> Self {
        self.origin.get_or_insert_with(|| origin.clone());
        self
    }

    /// Prefixes the problem's key path with `key`.
    pub(super) fn within(mut self, key: &str) -> Self {
        let dot = if self.key.is_empty() || key.is_empty() { "" } else { "." };
        self.key = format!("{}{dot}{}", excerpt(key), self.key);
        // The keys of that table are users' own names, so they do not show that a value is a secret.
        if normal_key(&self.key).starts_with("tokens.") {
            self.written = None;
        }
        self
    }

    /// Adds what was written, unless that has been added already.
    pub(super) fn showing(mut self, written: Option<String>) -> Self {
        self.written = self.written.or(written);
        self
    }

    /// Notes that a node has been rejected for this problem.
    pub(super) fn with_culprit(self, is_consequence: bool) -> Self {
        Self { has_culprit: true, is_consequence, ..self }
    }

    pub(super) fn has_culprit(&self) -> bool {
        self.has_culprit
    }

    pub(super) fn is_consequence(&self) -> bool {
        self.is_consequence
    }

    pub(super) fn message(&self) -> &str {
        &self.message
    }

    /// Whether this says the same as `other`. A mistake in a template comes up again for each piece
    /// of equipment that uses it.
    pub(super) fn repeats(&self, other: &Self) -> bool {
        let template_line = |problem: &Self| {
            problem.origin.as_ref().filter(|origin| origin.equipment().is_some()).map(Origin::line)
        };
        self == other
            || template_line(self).is_some()
                && (template_line(self), &self.message, &self.written)
                    == (template_line(other), &other.message, &other.written)
    }

    /// `file` is the name of the configuration's own file.
    pub(super) fn remark(&self, file: &str) -> Remark {
        let origin = self.origin.as_ref().filter(|origin| origin.file_name() == Some(file));
        let line = origin.map(Origin::line).filter(|&line| line > 0);
        Remark {
            key: self.key.clone(),
            line,
            message: self.message.clone(),
            text: self.to_string(),
        }
    }

    pub(super) fn origin(&self) -> Option<&Origin> {
        self.origin.as_ref()
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(origin) = &self.origin {
            write!(f, "{origin}: ")?;
        }
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key)?;
        }
        f.write_str(&self.message)?;
        let is_quoted =
            |written: &&String| written.starts_with('"') && self.message.contains(*written);
        self.written
            .iter()
            .filter(|written| !is_quoted(written))
            .try_for_each(|written| write!(f, " (written: {written})"))?;
        let equipment = self.origin.as_ref().and_then(Origin::equipment);
        equipment.iter().try_for_each(|equipment| write!(f, " ({equipment})"))
    }
}

impl std::error::Error for Problem {}

impl de::Error for Problem {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::new(message.to_string())
    }

    // The value is not repeated, as it may be a secret.
    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Bool(_) => "true or false",
            Unexpected::Signed(_) | Unexpected::Unsigned(_) => "a number",
            Unexpected::Float(_) => "a number with a fraction",
            Unexpected::Seq => "a list",
            Unexpected::Map => "a table",
            _ => "text",
        };
        Self::new(format!("expected {}, not {found}", in_words(expected)))
    }

    fn invalid_value(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::new(format!("out of range; expected {}", in_words(expected)))
    }

    fn unknown_variant(word: &str, known: &'static [&'static str]) -> Self {
        Self::new(not_known(word, known))
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::unknown_key(key, known)
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("`{key}` is missing; add it"))
    }

    fn duplicate_field(key: &'static str) -> Self {
        Self::new(format!("`{key}` is given twice; remove one"))
    }
}

/// The message for a word that is none of a key's choices.
pub(super) fn not_known(word: &str, choices: &[&str]) -> String {
    format!("{word:?} is not known; {}", did_you_mean(word, choices.iter().copied()))
}

/// serde names Rust's types, which mean nothing to a user.
fn in_words(expected: &dyn Expected) -> String {
    let expected = expected.to_string();
    match expected.as_str() {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number from 0 up",
        "i64" => "a whole number",
        "f64" => "a number",
        "a boolean" => "true or false",
        "a string" => "text in quotes",
        "a sequence" => "a list in [brackets]",
        other if other == "a map" || other.starts_with("struct ") => "a table",
        other if other.starts_with("enum ") => "a word in quotes",
        other => other,
    }
    .to_owned()
}
