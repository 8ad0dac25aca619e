//! Which series each tag is recorded in, and what its values meant at each time.

use std::collections::{BTreeMap, HashMap, HashSet};

use a2gw_core::Tag;
use a2gw_core::internal::TagDefinition;
use rusqlite::{Connection, OptionalExtension, Result, Row};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::millis::timestamp;

/// What a tag's values mean. Values cannot be compared across a change of any field. This is stored
/// as JSON, so the fields' names must not change.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub(crate) controller: String,
    /// The text of the tag's source: its address, or `=` and the definition of a computed tag.
    pub(crate) address: String,
    pub(crate) unit: Option<String>,
    pub(crate) scale: f64,
    pub(crate) offset: f64,
    /// The names of the tag's states or bits.
    pub(crate) names: Value,
}

/// The JSON in a row of `definitions`.
#[derive(Serialize, Deserialize)]
struct StoredDefinition {
    #[serde(flatten)]
    definition: Definition,
    port_and_station: Option<(String, u8)>,
}

/// What a tag is matched to its series by. It describes a configured tag, or a series as it was
/// last recorded.
#[derive(Clone, PartialEq)]
pub(crate) struct SeriesIdentity {
    pub(crate) device: String,
    pub(crate) tag: String,
    pub(crate) definition: Option<Definition>,
    /// The port's name and the station. Unlike `Definition::controller`, they stay the same when
    /// two adapters swap their paths.
    port_and_station: Option<(String, u8)>,
    /// Whether the series' name has been given to another series.
    pub(crate) is_displaced: bool,
}

/// The keys by which a tag is matched to a series, the strongest evidence first. A tag continues a
/// series if both have the same key, and neither has been matched by an earlier one.
const MATCH_KEYS: [fn(&SeriesIdentity) -> Option<Value>; 7] = [
    |identity| Some(json!([identity.name()?, identity.definition.as_ref()?])),
    |identity| {
        Some(json!([
            identity.name()?,
            identity.port_and_station.as_ref()?,
            identity.location()?[1]
        ]))
    },
    |identity| Some(json!([identity.tag, identity.definition.as_ref()?])),
    |identity| Some(json!([identity.name()?, identity.location()?])),
    |identity| Some(json!(identity.definition.as_ref()?)),
    |identity| Some(json!(identity.location()?)),
    |identity| Some(json!(identity.name()?)),
];

impl SeriesIdentity {
    pub(crate) fn of(tag: &Tag) -> Self {
        let options = tag.options();
        let (scale, offset) = options.scaling.parts();
        let definition = Some(Definition {
            controller: tag.controller().into(),
            address: tag.source().to_string(),
            unit: options.unit.clone(),
            scale,
            offset,
            names: json!(options.meaning),
        });
        let (port, station) = tag.port_and_station();
        let (device, tag) = (tag.device().to_string(), tag.name().to_string());
        let port_and_station = Some((port.to_string(), station));
        Self { device, tag, definition, port_and_station, is_displaced: false }
    }

    fn stored_json(&self) -> String {
        let port_and_station = self.port_and_station.clone();
        json!(
            self.definition
                .clone()
                .map(|definition| StoredDefinition { definition, port_and_station })
        )
        .to_string()
    }

    fn name(&self) -> Option<[&str; 2]> {
        (!self.is_displaced).then_some([&self.device, &self.tag])
    }

    /// The controller and the address.
    fn location(&self) -> Option<[&str; 2]> {
        self.definition.as_ref().map(|definition| [&*definition.controller, &definition.address])
    }
}

impl Definition {
    fn differences(&self, other: &Self) -> Vec<String> {
        let keys = [
            ("controller", self.controller != other.controller),
            ("address", self.address != other.address),
            ("unit", self.unit != other.unit),
            ("scale", self.scale != other.scale),
            ("offset", self.offset != other.offset),
            ("names", self.names != other.names),
        ];
        keys.into_iter().filter(|&(_, differs)| differs).map(|(key, _)| key.into()).collect()
    }
}

/// Matches each tag to a series or adds one, gives that series the tag's name, and stores the
/// definitions that are new with this run.
///
/// An identity is many times a tag's size, so each is made when it is needed.
pub(crate) fn identify<T: Copy>(
    db: &Connection,
    tags: impl IntoIterator<Item = T>,
    identity_of: impl Fn(T) -> SeriesIdentity,
    run: i64,
    time: i64,
) -> Result<()> {
    let (mut unchanged, mut unmatched_tags) = (HashSet::new(), Vec::new());
    for tag in tags {
        match unchanged_series(db, &identity_of(tag))? {
            Some(id) => _ = unchanged.insert(id),
            None => unmatched_tags.push(tag),
        }
    }
    let mut unmatched_series = series_except(db, &unchanged)?;
    let mut matched = Vec::new();
    for key in MATCH_KEYS {
        if unmatched_tags.is_empty() || unmatched_series.is_empty() {
            break;
        }
        let mut by_key = HashMap::<String, Vec<i64>>::new();
        for (id, series) in &unmatched_series {
            if let Some(key) = key(series) {
                by_key.entry(key.to_string()).or_default().push(*id);
            }
        }
        unmatched_tags.retain(|&tag| {
            let id = key(&identity_of(tag)).and_then(|key| by_key.get_mut(&key.to_string())?.pop());
            let Some((id, series)) = id.and_then(|id| unmatched_series.remove_entry(&id)) else {
                return true;
            };
            matched.push((tag, id, series));
            false
        });
    }

    let by_name: HashMap<_, _> =
        unmatched_series.iter().filter_map(|(id, series)| Some((series.name()?, id))).collect();
    for &tag in matched.iter().map(|(tag, ..)| tag).chain(&unmatched_tags) {
        if let Some(id) = identity_of(tag).name().and_then(|name| by_name.get(&name).copied()) {
            db.execute("UPDATE series SET displaced = 1 WHERE id = ?", [id])?;
        }
    }
    let mut insert = db.prepare("REPLACE INTO definitions VALUES (?, ?, ?, ?)")?;
    let mut define =
        |id: i64, tag: &SeriesIdentity| insert.execute((id, run, time, tag.stored_json()));
    for (tag, id, series) in matched {
        let tag = &identity_of(tag);
        if series.name() != tag.name() {
            let rename = "UPDATE series SET device = ?, tag = ?, displaced = 0 WHERE id = ?";
            db.execute(rename, (&tag.device, &tag.tag, id))?;
            let (old, new) = (&series, tag);
            tracing::info!(
                "history: {}/{} has the address that {}/{} had, and takes over its history",
                new.device,
                new.tag,
                old.device,
                old.tag
            );
        }
        if series.definition != tag.definition {
            define(id, tag)?;
        } else if series.port_and_station != tag.port_and_station {
            // Renaming a port does not change what values mean, so it adds no definition.
            let amend = "UPDATE definitions SET definition = ?2 WHERE series = ?1
                         AND run = (SELECT max(run) FROM definitions WHERE series = ?1)";
            db.execute(amend, (id, tag.stored_json()))?;
        }
    }
    for tag in unmatched_tags.into_iter().map(&identity_of) {
        define(add(db, [&tag.device, &tag.tag])?, &tag)?;
    }
    Ok(())
}

const SELECT_SERIES: &str = "SELECT id, device, tag, displaced,
    (SELECT definition FROM definitions WHERE series = id ORDER BY run DESC LIMIT 1) FROM series";

/// The series that has this tag's name, if nothing about the tag has changed since.
fn unchanged_series(db: &Connection, tag: &SeriesIdentity) -> Result<Option<i64>> {
    let query = format!("{SELECT_SERIES} WHERE device = ? AND tag = ? AND NOT displaced");
    let found =
        db.prepare_cached(&query)?.query_row([&tag.device, &tag.tag], series_in).optional()?;
    Ok(found.filter(|(_, series)| series == tag).map(|(id, _)| id))
}

fn series_except(db: &Connection, ids: &HashSet<i64>) -> Result<BTreeMap<i64, SeriesIdentity>> {
    let mut all = db.prepare(SELECT_SERIES)?;
    let rows = all.query_map([], series_in)?;
    rows.filter(|row| !row.as_ref().is_ok_and(|(id, _)| ids.contains(id))).collect()
}

fn series_in(row: &Row<'_>) -> Result<(i64, SeriesIdentity)> {
    let (id, device, tag, is_displaced, text): (_, _, _, _, Option<String>) = row.try_into()?;
    let stored = text.and_then(|text| serde_json::from_str::<StoredDefinition>(&text).ok());
    let (definition, port_and_station) =
        stored.map_or((None, None), |stored| (Some(stored.definition), stored.port_and_station));
    Ok((id, SeriesIdentity { device, tag, definition, port_and_station, is_displaced }))
}

pub(crate) fn add(db: &Connection, name: [&str; 2]) -> Result<i64> {
    db.prepare_cached("INSERT INTO series (device, tag) VALUES (?, ?)")?.insert(name)
}

pub(crate) fn find(db: &Connection, name: [&str; 2]) -> Result<Option<i64>> {
    let mut find =
        db.prepare_cached("SELECT id FROM series WHERE device = ? AND tag = ? AND NOT displaced")?;
    find.query_row(name, |row| row.get(0)).optional()
}

/// The definitions of a series, oldest first, each with the run in which it took effect.
pub(crate) fn definitions(db: &Connection, series: i64) -> Result<Vec<(i64, TagDefinition)>> {
    let mut all = db.prepare_cached(
        "SELECT run, since, definition FROM definitions WHERE series = ? ORDER BY run",
    )?;
    let mut before = None;
    let rows = all.query_map([series], |row| {
        let (run, since, text): (_, _, String) = row.try_into()?;
        let definition: Definition = serde_json::from_str(&text).unwrap_or_default();
        let mut shown = TagDefinition::default();
        if let Some(before) = before.replace(definition.clone()) {
            shown.changed = definition.differences(&before);
        }
        shown.since = timestamp(since);
        shown.address = definition.address;
        shown.unit = definition.unit;
        shown.scale = definition.scale;
        shown.offset = definition.offset;
        Ok((run, shown))
    })?;
    rows.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flow(device: &str, port: &str, path: &str) -> SeriesIdentity {
        let (controller, address) = (format!("{path}#0#"), "AI1".into());
        SeriesIdentity {
            device: device.into(),
            tag: "flow".into(),
            definition: Some(Definition { controller, address, ..Definition::default() }),
            port_and_station: Some((port.into(), 0)),
            is_displaced: false,
        }
    }

    #[test]
    fn twin_devices_keep_their_histories_when_their_paths_or_their_names_are_swapped() {
        let db = Connection::open_in_memory().unwrap();
        db.execute_batch(include_str!("schema.sql")).unwrap();
        let series_after = |run, tags: [SeriesIdentity; 2]| {
            identify(&db, &tags, SeriesIdentity::clone, run, 0).unwrap();
            ["east", "west"].map(|device| find(&db, [device, "flow"]).unwrap().unwrap())
        };
        let [east, west] = series_after(1, [flow("east", "a", "usb0"), flow("west", "b", "usb1")]);
        assert_eq!(
            series_after(2, [flow("east", "c", "usb0"), flow("west", "b", "usb1")]),
            [east, west]
        );
        assert_eq!(definitions(&db, east).unwrap().len(), 1);
        assert_eq!(
            series_after(3, [flow("east", "c", "usb1"), flow("west", "b", "usb0")]),
            [east, west]
        );
        assert_eq!(
            series_after(4, [flow("west", "c", "usb1"), flow("east", "b", "usb0")]),
            [west, east]
        );
    }
}
