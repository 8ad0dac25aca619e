use std::collections::{BTreeMap, HashSet};

use serde::Serialize;
use serde_json::Value;

const MAX_NAME_LENGTH: usize = 64;

/// Names for a word's values or for its bits, which users then see in place of a number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Meaning {
    /// Each value has a name. A value without one is shown as its number.
    States(BTreeMap<i16, String>),
    /// The value is a list of the bits that are set. A bit without a name is shown as in `bit7`.
    Bits(BTreeMap<i16, String>),
}

impl Meaning {
    /// The error code of the α2's PID block (Programming Manual, table 6.30).
    pub fn pid_error() -> Self {
        Self::bits_from_0(&[
            "sampling_too_fast",
            "pv_change_overflow",
            "deviation_overflow",
            "integral_overflow",
            "derivative_overflow",
            "auto_tuning_failed",
        ])
    }

    /// The status of the α2's SMS block (Communication Manual, table 2.3).
    pub fn sms_status() -> Self {
        Self::bits_from_0(&["sent", "sending", "waiting", "failed", "bad_parameter"])
    }

    fn bits_from_0(names: &[&str]) -> Self {
        Self::Bits((0..).zip(names).map(|(bit, &name)| (bit, name.to_owned())).collect())
    }

    /// Fails if a name is ambiguous, so that one value could be mistaken for another.
    pub fn check(&self) -> Result<(), String> {
        let (Self::States(names) | Self::Bits(names)) = self;
        if names.is_empty() {
            return Err("give at least one name, as in { 0 = \"off\", 1 = \"auto\" }".into());
        }
        let is_bits = matches!(self, Self::Bits(_));
        if is_bits && names.keys().any(|bit| !(0..16).contains(bit)) {
            return Err("a word's bits are numbered 0 to 15".into());
        }
        let mut seen = HashSet::new();
        for name in names.values() {
            let looks_like_json =
                name.parse::<f64>().is_ok() || name.starts_with(['{', '[', '"']) || name == "null";
            let is_plain =
                name.trim() == name && (1..=MAX_NAME_LENGTH).contains(&name.chars().count());
            if looks_like_json || !is_plain || (is_bits && unnamed_bit(name).is_some()) {
                return Err(format!(
                    "{name:?} could be misread; use a word of up to 64 characters"
                ));
            } else if !seen.insert(name.to_lowercase()) {
                return Err(format!("{name:?} is used twice; give each its own name"));
            }
        }
        let mut synonyms = [["on", "true"], ["off", "false"]].into_iter();
        match synonyms.find(|pair| pair.iter().all(|&name| seen.contains(name))) {
            Some([one, other]) => {
                Err(format!("a command cannot tell {one:?} from {other:?}; rename one"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn value(&self, word: i64) -> Value {
        match self {
            Self::States(names) => word
                .try_into()
                .ok()
                .and_then(|word| names.get(&word))
                .map_or(word.into(), |name| name.as_str().into()),
            Self::Bits(names) => (0..16)
                .filter(|bit| word >> bit & 1 == 1)
                .map(|bit| names.get(&bit).cloned().unwrap_or_else(|| format!("bit{bit}")))
                .collect(),
        }
    }

    pub(crate) fn word(&self, value: &Value) -> Result<i16, String> {
        let (Self::States(names) | Self::Bits(names)) = self;
        let find = |wanted: &str| {
            let wanted = wanted.to_lowercase();
            names.iter().find(|(_, name)| name.to_lowercase() == wanted).map(|(&number, _)| number)
        };
        let number = value.as_i64().and_then(|number| i16::try_from(number).ok());
        let word = match (self, value) {
            (Self::States(_), Value::String(name)) => find(name),
            // A command's `ON` has been parsed as a Boolean, before the tag's type was known.
            (Self::States(_), Value::Bool(true)) => find("on").or(find("true")),
            (Self::States(_), Value::Bool(false)) => find("off").or(find("false")),
            (Self::States(_), _) => number.filter(|number| names.contains_key(number)),
            (Self::Bits(_), Value::Array(set)) => set.iter().try_fold(0, |word, name| {
                let name = name.as_str()?;
                Some(word | 1 << find(name).or(unnamed_bit(name))?)
            }),
            (Self::Bits(_), _) => number,
        };
        word.ok_or_else(|| {
            let some = if matches!(self, Self::Bits(_)) { "a list of some" } else { "one" };
            format!("expected {some} of {:?}", names.values().take(32).collect::<Vec<_>>())
        })
    }
}

fn unnamed_bit(name: &str) -> Option<i16> {
    name.strip_prefix("bit")?.parse().ok().filter(|bit| (0..16).contains(bit))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn states(names: &[(i16, &str)]) -> Meaning {
        Meaning::States(names.iter().map(|&(word, name)| (word, name.into())).collect())
    }

    #[test]
    fn a_state_is_written_by_its_name_or_its_number() {
        let mode = states(&[(0, "Off"), (-1, "auto")]);
        assert_eq!(
            [0, -1, 7].map(|word| mode.value(word)),
            [json!("Off"), json!("auto"), json!(7)]
        );
        for (value, word) in [(json!("AUTO"), -1), (json!(-1), -1), (json!(false), 0)] {
            assert_eq!(mode.word(&value), Ok(word));
        }
        for value in [json!("manual"), json!(7), json!(true), json!(0.5), json!(65536)] {
            assert_eq!(mode.word(&value), Err(r#"expected one of ["auto", "Off"]"#.into()));
        }
    }

    #[test]
    fn the_built_in_bit_fields_follow_the_manuals_tables() {
        assert_eq!(
            Meaning::pid_error().value(0b10_0001),
            json!(["sampling_too_fast", "auto_tuning_failed"])
        );
        assert_eq!(Meaning::sms_status().value(0b1000), json!(["failed"]));
        assert_eq!(Meaning::sms_status().value(0), json!([]));
    }

    #[test]
    fn every_bit_field_survives_the_trip_to_names_and_back() {
        let field = Meaning::sms_status();
        assert_eq!(field.value(i16::MIN.into()), json!(["bit15"]));
        for word in (i16::MIN..=i16::MAX).step_by(13) {
            assert_eq!(field.word(&field.value(word.into())), Ok(word));
        }
        assert!(field.word(&json!(["sent", "bit16"])).is_err());
    }

    #[test]
    fn names_that_could_be_mistaken_are_refused() {
        for names in [
            &[][..],
            &[(0, "on"), (1, "true")],
            &[(0, "1")],
            &[(0, "on"), (1, "ON")],
            &[(0, "")],
            &[(0, " a")],
        ] {
            assert!(states(names).check().is_err(), "{names:?}");
        }
    }
}
