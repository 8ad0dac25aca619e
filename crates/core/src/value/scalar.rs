//! A tag's value as one fixed type, for clients that are told the type beforehand.

use serde_json::Value;

use crate::{Input, Kind, Scaling, Tag};

/// The type of a [`Scalar`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScalarType {
    /// A bit.
    Bit,
    /// A signed word with no scale, offset or names.
    Integer,
    /// A scaled word, or a wider number.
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

impl Tag {
    /// The type that all its values have.
    pub fn scalar_type(&self) -> ScalarType {
        let options = self.options();
        match (self.kind(), &options.meaning) {
            (Kind::Bit, _) => ScalarType::Bit,
            (Kind::Word, None)
                if options.scaling == Scaling::default() && options.fits_a_word() =>
            {
                ScalarType::Integer
            }
            (Kind::Word, None) => ScalarType::Float,
            _ => ScalarType::Text,
        }
    }

    /// `None` for null, and for a recorded value from when the tag had another type.
    pub fn scalar(&self, value: &Value) -> Option<Scalar> {
        Some(match (self.scalar_type(), value) {
            (_, Value::Null) => return None,
            (ScalarType::Bit, _) => Scalar::Bit(value.as_bool()?),
            (ScalarType::Integer, _) => Scalar::Integer(value.as_i64()?.try_into().ok()?),
            (ScalarType::Float, _) => Scalar::Float(value.as_f64()?),
            (ScalarType::Text, Value::String(text)) => Scalar::Text(text.clone()),
            (ScalarType::Text, _) => Scalar::Text(value.to_string()),
        })
    }

    /// What to write for `scalar`. The two types of number stand in for each other, and no others do.
    pub fn input(&self, scalar: Scalar) -> Result<Input, String> {
        use ScalarType::{Bit, Float, Integer, Text};
        let expected = match (self.scalar_type(), scalar) {
            (Bit, Scalar::Bit(on)) => return Ok(Input::Value(on.into())),
            (Integer | Float, Scalar::Integer(number)) => return Ok(Input::Value(number.into())),
            (Integer | Float, Scalar::Float(number)) => return Ok(Input::Value(number.into())),
            (Text, Scalar::Text(text)) if self.kind() == Kind::Text => {
                return Ok(Input::Value(text.into()));
            }
            (Text, Scalar::Text(text)) => return Ok(Input::typed(&text)),
            (Bit, _) => "a Boolean",
            (Integer | Float, _) => "a number",
            (Text, _) => "a String",
        };
        Err(format!("`{}` takes {expected}, and no other type", self.name()))
    }
}
