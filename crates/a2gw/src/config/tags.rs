//! A device's tags.

use std::collections::HashMap;
use std::fmt;

use a2gw_core::{Address as _, Interval, Kind, Name, Scaling, TagOptions};
use a2gw_drivers::alpha2::Target;
use alpha2::{Area, Model};
use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Deserializer, Error, MapAccess, Visitor};

use super::problem::{Findings, KeyError};

/// An address alone, or a table.
pub(super) struct TagEntry(TagTable);

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct TagTable {
    address: String,
    label: Option<String>,
    unit: Option<String>,
    scale: Option<f64>,
    offset: Option<f64>,
    min: Option<f64>,
    max: Option<f64>,
    #[serde(default)]
    writable: bool,
    poll: Option<Interval>,
    stale_after: Option<Interval>,
}

impl<'de> Deserialize<'de> for TagEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> Visitor<'de> for Either {
            type Value = TagTable;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an address such as \"CW5\", or { address = \"CW5\", ... }")
            }

            fn visit_str<E: Error>(self, address: &str) -> Result<TagTable, E> {
                Ok(TagTable { address: address.to_owned(), ..TagTable::default() })
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<TagTable, A::Error> {
                TagTable::deserialize(MapAccessDeserializer::new(map))
            }
        }

        deserializer.deserialize_any(Either).map(Self)
    }
}

pub(super) fn set_up(
    device: &Name,
    entries: &IndexMap<Name, TagEntry>,
    model: Option<Model>,
    poll: Option<Interval>,
    findings: &mut Findings<'_>,
) -> Vec<(Name, Target, TagOptions)> {
    let mut defaults = TagOptions::default();
    defaults.poll = poll.map_or(defaults.poll, |poll| poll.0);
    findings.check(&["devices", device], check_poll(poll));
    if entries.is_empty() {
        return terminals(model, &defaults);
    }
    let mut tags = Vec::new();
    let mut writers = HashMap::new();
    for (name, TagEntry(table)) in entries {
        let path = ["devices", device, "tags", name];
        let Some((target, options)) = findings.check(&path, table.set_up(model, &defaults)) else {
            continue;
        };
        if options.writable
            && let Some(other) = writers.insert(target, name)
        {
            let there = findings.origin(&["devices", device, "tags", other]);
            let fix = format!(
                "tags `{other}` ({there}) and `{name}` can both write {target}; keep `writable` on one"
            );
            findings.error(&path, fix);
        }
        tags.push((name.clone(), target, options));
    }
    tags
}

/// A period that no line could keep would only slow all the others, in proportion.
fn check_poll(poll: Option<Interval>) -> Result<(), KeyError> {
    if poll.is_some_and(|Interval(poll)| !poll.is_zero() && poll.as_millis() < 10) {
        return Err((
            "poll",
            "use \"10ms\" or more, or \"0s\" for as often as the line allows".into(),
        ));
    }
    Ok(())
}

/// The inputs and outputs, named by their addresses.
fn terminals(model: Option<Model>, options: &TagOptions) -> Vec<(Name, Target, TagOptions)> {
    let addresses = Area::Input.addresses().chain(Area::Output.addresses());
    addresses
        .filter(|&address| model.is_none_or(|model| model.has(address)))
        .filter_map(|address| {
            Some((address.to_string().parse().ok()?, Target::Numbered(address), options.clone()))
        })
        .collect()
}

impl TagTable {
    fn set_up(
        &self,
        model: Option<Model>,
        defaults: &TagOptions,
    ) -> Result<(Target, TagOptions), KeyError> {
        let target = self.target(model)?;
        let mut options = defaults.clone();
        (options.label, options.unit) = (self.label.clone(), self.unit.clone());
        (options.min, options.max, options.writable) = (self.min, self.max, self.writable);
        options.poll = self.poll.map_or(options.poll, |poll| poll.0);
        options.stale_after = self.stale_after.map(|limit| limit.0);
        options.scaling = Scaling::new(self.scale.unwrap_or(1.0), self.offset.unwrap_or(0.0))
            .map_err(|message| ("scale", message))?;

        check_poll(self.poll)?;
        if !self.writable && target.read_cost().is_none() {
            return Err((
                "writable",
                format!("{target} can only be written; add `writable = true`"),
            ));
        }
        if self.writable && target.write_cost().is_none() {
            return Err(("writable", format!("{target} can only be read; remove `writable`")));
        }
        if options.stale_after.is_some_and(|limit| limit <= options.poll) {
            let poll = Interval(options.poll);
            return Err(("stale_after", format!("must be longer than `poll`, which is {poll}")));
        }
        if !options.has_writable_value() {
            (options.min, options.max) = (None, None);
            let (lowest, highest) = options.range();
            let fix = format!("put `min` a step or more below `max`, within {lowest} to {highest}");
            return Err(("min", format!("no value could be written; {fix}")));
        }
        Ok((target, options))
    }

    fn target(&self, model: Option<Model>) -> Result<Target, KeyError> {
        let target: Target = self.address.parse().map_err(|message| ("address", message))?;
        let address = if let Target::Numbered(address) = target { Some(address) } else { None };
        if let Some((model, address)) = model.zip(address).filter(|(model, at)| !model.has(*at)) {
            let fix = match (model.count(address.area()), address.area().prefix()) {
                (0, _) => "only the DC models (-D) have analogue inputs".to_owned(),
                (count, prefix) => format!("use {prefix}1 to {prefix}{count}, or correct `model`"),
            };
            return Err(("address", format!("an {model} has no {address}; {fix}")));
        }
        if let Some(key) = self.word_option().filter(|_| target.kind() != Kind::Word) {
            let fix = match address.filter(|address| address.area() == Area::LinkOutput) {
                Some(output) => format!(
                    "{output} is an AS-interface output. The analogue input that Mitsubishi also \
                     writes as A0{n} is \"AI{n}\" here",
                    n = output.number()
                ),
                None => format!("remove it, as {target} is not one"),
            };
            return Err((key, format!("`{key}` is for words; {fix}")));
        }
        Ok(target)
    }

    /// The first key that only a word can have.
    fn word_option(&self) -> Option<&'static str> {
        let numbers =
            [("scale", self.scale), ("offset", self.offset), ("min", self.min), ("max", self.max)];
        let given = numbers.into_iter().find(|(_, value)| value.is_some()).map(|(key, _)| key);
        given.or(self.unit.as_ref().map(|_| "unit"))
    }
}
