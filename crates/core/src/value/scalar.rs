//! A tag's value as one fixed type, for clients that are told the type beforehand.

/// The type of a [`Scalar`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScalarType {
    /// A bit.
    Bit,
    /// A signed word with no scale, offset or names.
    Integer,
    /// A float, a scaled word, or a word that does not fit an `i16`.
    Float,
    /// Anything else: the value if it is text, or else its JSON.
    Text,
}

/// A value of a [`ScalarType`].
#[derive(Clone, Debug, PartialEq)]
#[expect(missing_docs, reason = "the variants are those of `ScalarType`")]
pub enum Scalar {
    Bit(bool),
    Integer(i16),
    Float(f64),
    Text(String),
}
