//! Converts a tag's values to and from a [`Scalar`].

use serde_json::Value;

use crate::{Input, Kind, Scalar, ScalarType, Scaling, Tag};

impl Tag {
    /// The type that all the tag's values have.
    pub fn scalar_type(&self) -> ScalarType {
        let options = self.options();
        match (self.kind(), &options.meaning) {
            (Kind::Bit, _) => ScalarType::Bit,
            (Kind::Word, None)
                if options.scaling == Scaling::default() && options.fits_a_word() =>
            {
                ScalarType::Integer
            }
            (Kind::Word, None) | (Kind::Float, _) => ScalarType::Float,
            (Kind::Word, Some(_)) | (Kind::TimeSwitch | Kind::Text | Kind::Clock, _) => {
                ScalarType::Text
            }
        }
    }

    /// Converts one of the tag's values. `None` for null, and for a recorded value from when the
    /// tag had another type.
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

    /// What to write for `scalar`. Integers and floats are interchangeable; other types must match.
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
