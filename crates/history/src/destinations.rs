//! Each destination's position, and the samples that it will never get.

use std::collections::BTreeMap;

use a2gw_core::Gateway;
use rusqlite::{Connection, Result};

use crate::positions::Positions;

pub(crate) struct Destinations {
    gateway: Gateway,
    all: BTreeMap<String, Destination>,
    is_saved: bool,
    /// Whether damage has destroyed stored positions. An unknown destination may then not be new,
    /// so it begins at the oldest sample.
    were_lost: bool,
}

struct Destination {
    position: u64,
    /// The destination's name, once its service has asked for or set its position. While this is
    /// `None`, the service may no longer be configured.
    in_use: Option<&'static str>,
    /// How many samples it has lost while it was not in use. They are reported once it is.
    missed: u64,
}

impl Destinations {
    pub(crate) fn new(gateway: Gateway) -> Self {
        Self { gateway, all: BTreeMap::new(), is_saved: true, were_lost: false }
    }

    /// Adds the stored destinations. A known one keeps its position, which is newer than the
    /// file's.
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

    /// Writes the positions in the open transaction. Call `mark_saved` once that is committed.
    pub(crate) fn write(&self, db: &Connection) -> Result<()> {
        let mut set = db.prepare_cached("REPLACE INTO destinations VALUES (?, ?, ?)")?;
        for (name, destination) in self.all.iter().filter(|_| !self.is_saved) {
            set.execute((
                name,
                destination.position.cast_signed(),
                destination.missed.cast_signed(),
            ))?;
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

    /// A destination's position. A new destination begins at `first`.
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
            let why = "samples had left the history before this service connected";
            self.gateway.health(name).lost(missed, why);
        }
    }

    /// Counts these samples as lost for each destination that has not acknowledged them.
    pub(crate) fn count_lost(&mut self, samples: &Positions, why: &str) {
        for destination in self.all.values_mut() {
            match (samples.count_from(destination.position), destination.in_use) {
                (0, _) => {}
                (count, Some(name)) => self.gateway.health(name).lost(count, why),
                (count, None) => {
                    destination.missed += count;
                    self.is_saved = false;
                }
            }
        }
    }
}
