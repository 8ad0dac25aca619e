use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// A tag's `states` or `bits`: `{ 0 = "off", 5 = "auto" }`, a list that counts from 0, or in a
/// spreadsheet's cell `0=off, 5=auto` or `off, auto`.
#[derive(Clone, Default)]
pub(super) struct Names(pub(super) BTreeMap<i16, String>);

impl Names {
    fn add<E: Error>(&mut self, number: Option<&str>, name: &str) -> Result<(), E> {
        let number = match number {
            Some(text) => text.trim().parse().ok(),
            None => self.0.last_key_value().map_or(Some(0), |(last, _)| last.checked_add(1)),
        };
        let number = number
            .ok_or_else(|| E::custom(format!("{name:?} needs a number from -32768 to 32767")))?;
        match self.0.insert(number, name.trim().to_owned()) {
            Some(other) => {
                Err(E::custom(format!("{number} is both {other:?} and {name:?}; keep one")))
            }
            None => Ok(()),
        }
    }
}

impl<'de> Deserialize<'de> for Names {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for Names {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("names such as { 0 = \"off\", 1 = \"auto\" }")
    }

    fn visit_str<E: Error>(mut self, text: &str) -> Result<Self, E> {
        for item in text.split([',', ';', '|']).filter(|item| !item.trim().is_empty()) {
            let (number, name) =
                item.split_once('=').map_or((None, item), |(n, name)| (Some(n), name));
            self.add(number, name)?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(name) = list.next_element::<String>()? {
            self.add(None, &name)?;
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut table: A) -> Result<Self, A::Error> {
        while let Some((number, name)) = table.next_entry::<String, String>()? {
            self.add(Some(&number), &name)?;
        }
        Ok(self)
    }
}
