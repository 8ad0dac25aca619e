//! Each destination's position, and the samples that it will never get.

use std::collections::BTreeMap;

use a2gw_core::Gateway;
use rusqlite::{Connection, Result};

use crate::positions::Positions;

pub(crate) struct Destinations {
    gateway: Gateway,
    all: BTreeMap<String, Destination>,
    is_saved: bool,
    /// Damage has taken the stored positions, so one that is unknown may not be new.
    were_lost: bool,
}

struct Destination {
    position: u64,
    /// Its name, once a forwarder has used it. Until then it may not be configured any more.
    in_use: Option<&'static str>,
    /// The samples that it has lost while it was not in use.
    missed: u64,
}

impl Destinations {
    pub(crate) fn new(gateway: Gateway) -> Self {
        Self { gateway, all: BTreeMap::new(), is_saved: true, were_lost: false }
    }

    /// What is in memory is newer than any file.
    pub(crate) fn load(&mut self, db: &Connection) -> Result<()> {
        let mut all = db.prepare("SELECT name, position, missed FROM destinations")?;
        for row in all.query_map([], |row| <(String, i64, i64)>::try_from(row))? {
            let (name, position, missed) = row?;
            let (position, missed) = (position.cast_unsigned(), missed.cast_unsigned());
            self.all.entry(name).or_insert(Destination { position, in_use: None, missed });
        }
        self.is_saved = false;
        Ok(())
    }

    pub(crate) fn is_saved(&self) -> bool {
        self.is_saved
    }

    /// Writes them in the open transaction. Call `mark_saved` once that is committed.
    pub(crate) fn write(&self, db: &Connection) -> Result<()> {
        let mut set = db.prepare_cached("REPLACE INTO destinations VALUES (?, ?, ?)")?;
        for (name, each) in self.all.iter().filter(|_| !self.is_saved) {
            set.execute((name, each.position.cast_signed(), each.missed.cast_signed()))?;
        }
        Ok(())
    }

    pub(crate) fn mark_saved(&mut self) {
        self.is_saved = true;
    }

    pub(crate) fn mark_unsaved(&mut self) {
        self.is_saved = false;
    }

    pub(crate) fn mark_lost(&mut self) {
        self.were_lost = true;
    }

    /// A new one begins at `first`.
    pub(crate) fn position(&mut self, name: &'static str, first: u64) -> u64 {
        let first = if self.were_lost { 0 } else { first };
        let position = self.all.get(name).map_or(first, |known| known.position);
        self.set_position(name, position);
        position
    }

    pub(crate) fn set_position(&mut self, name: &'static str, position: u64) {
        let new = Destination { position, in_use: Some(name), missed: 0 };
        let old = self.all.insert(name.into(), new);
        self.is_saved &=
            old.as_ref().is_some_and(|old| (old.position, old.missed) == (position, 0));
        if let Some(missed @ 1..) = old.map(|old| old.missed) {
            let why = "samples had left the history before it was connected";
            self.gateway.health(name).lost(missed, why);
        }
    }

    /// Counts these samples against each destination that has not had them.
    pub(crate) fn count_lost(&mut self, samples: &Positions, why: &str) {
        for each in self.all.values_mut() {
            match (samples.count_from(each.position), each.in_use) {
                (0, _) => {}
                (count, Some(name)) => self.gateway.health(name).lost(count, why),
                (count, None) => (each.missed, self.is_saved) = (each.missed + count, false),
            }
        }
    }
}
