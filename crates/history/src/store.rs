//! The file through its life: opened, closed, found damaged, replaced or too large for its disk.
//! It counts every stored sample that is lost on the way.

use std::{fs::File, path::PathBuf, sync::Arc};

use a2gw_core::Gateway;
use a2gw_util::files;

use crate::config::Size;
use crate::database;
use crate::destinations::Destinations;
use crate::disk::{Disk, store_largest, stored_largest};
use crate::error::Trouble;
use crate::file_watch::{self, FileWatch};
use crate::positions::{PLACES, Positions};
use crate::salvage::{self, Salvaged};
use crate::scrub::Scrub;
use crate::shared::Shared;
use crate::writer::Writer;
use crate::{HistoryConfig, full_disk};

const EXPIRED: &str = "samples left the history before they were sent; \
                       raise `max_age` or `max_size` to outlast such an outage";
const CROWDED_OUT: &str = "the oldest samples were deleted early, as the disk has no room for them";
const DAMAGED: &str = "samples in the history were damaged";
const REPLACED: &str = "the history's file was deleted or replaced";

pub(crate) struct Store {
    pub(crate) path: PathBuf,
    pub(crate) destinations: Destinations,
    config: HistoryConfig,
    shared: Arc<Shared>,
    /// In this order, as the watch has to be dropped last.
    open: Option<(Writer, FileWatch)>,
    claim: Option<File>,
    scrub: Scrub,
    /// The head of the last file that was open. No position is used twice.
    head: u64,
    /// The largest size that the file has had under the present `max_size`.
    largest: i64,
    /// How the file is damaged, until it has been report.
    damage: Option<String>,
    /// The samples of a file that has been replaced, until its successor shows which are gone.
    replaced: Option<Positions>,
    /// The samples that were deleted to make room, until the destinations are known.
    crowded_out: Positions,
    /// What has happened to the file. It stays in the report until the next start.
    incident: Option<String>,
    /// The size that the disk allows, once that has cost samples.
    room: Option<i64>,
}

impl Store {
    pub(crate) fn new(
        path: PathBuf,
        config: HistoryConfig,
        gateway: Gateway,
        shared: Arc<Shared>,
    ) -> Self {
        Self {
            path,
            destinations: Destinations::new(gateway),
            config,
            shared,
            open: None,
            claim: None,
            scrub: Scrub::new(),
            head: 0,
            largest: 0,
            damage: None,
            replaced: None,
            crowded_out: Positions::default(),
            incident: None,
            room: None,
        }
    }

    pub(crate) fn writer(&mut self) -> Option<&mut Writer> {
        self.open.as_mut().map(|(writer, _)| writer)
    }

    pub(crate) fn head(&self) -> u64 {
        self.open.as_ref().map_or(self.head, |(writer, _)| writer.head())
    }

    /// What a user should know of a store that is recording.
    pub(crate) fn notes(&self) -> Vec<String> {
        let room = self.room.map(|room| {
            format!(
                "the disk has room for only {} of history; free some, or lower `max_size`",
                Size(room)
            )
        });
        let limits = self.open.iter().flat_map(|(writer, _)| writer.warnings());
        self.incident.iter().cloned().chain(room).chain(limits).collect()
    }

    /// Opens the file, after any repair that it needs.
    pub(crate) fn open(&mut self) -> Result<(), Trouble> {
        self.check_files()?;
        self.claim()?;
        if let Some(why) = self.damage.clone().filter(|_| self.path.exists()) {
            self.salvage(&why)?;
        }
        self.damage = None;
        if Disk::holding(&self.path).is_nearly_full() && self.path.exists() {
            self.drop_connections();
            self.largest = self.largest.max(database::length(&self.path));
            // What fails here shows again below, unless there is room enough after all.
            let _ = full_disk::make_room(&self.path, self.largest, &mut self.crowded_out);
        }
        if self.open.is_some() {
            return Ok(());
        }
        let writer = Writer::open(&self.path, &self.config, self.head)?;
        self.destinations.load(writer.db())?;
        self.largest = self.largest.max(stored_largest(writer.db()));
        let end = writer.end()?.position;
        self.open = Some((writer, FileWatch::new(&self.path)?));
        self.scrub = Scrub::new();
        if let Some(mut gone) = self.replaced.take() {
            gone.keep_from(end);
            self.count_lost(&gone, REPLACED);
        }
        let crowded_out = std::mem::take(&mut self.crowded_out);
        self.count_lost(&crowded_out, CROWDED_OUT);
        self.shared.open_readers(&self.path).inspect_err(|_| self.drop_connections())?;
        Ok(())
    }

    fn claim(&mut self) -> Result<(), Trouble> {
        self.claim.take_if(|lock| !file_watch::is_at(lock, &self.path.with_extension("lock")));
        if self.claim.is_none() {
            self.claim = Some(
                files::lock(&self.path)
                    .map_err(|error| Trouble::Unclaimed(error.explain(&self.path)))?,
            );
        }
        Ok(())
    }

    pub(crate) fn check_files(&mut self) -> Result<(), Trouble> {
        match &self.open {
            Some((_, watch)) if !watch.is_intact() => Err(Trouble::Replaced),
            Some(_) => self.claim(),
            None => Ok(()),
        }
    }

    /// Checks a little more of the file for damage.
    pub(crate) fn scrub(&mut self) -> Result<(), Trouble> {
        Ok(self.open.iter().try_for_each(|(writer, _)| self.scrub.step(writer.db()))?)
    }

    /// Acts on the damage that queries have found.
    pub(crate) fn repair(&mut self) -> Result<(), Trouble> {
        let (damage, unreadable) = {
            let mut progress = self.shared.progress.lock();
            (progress.damage.take(), std::mem::take(&mut progress.unreadable))
        };
        damage.map_or(Ok(()), |why| Err(Trouble::Damaged(why)))?;
        let Some(writer) = self.writer() else { return Ok(()) };
        let mut lost = Positions::default();
        for position in unreadable.into_iter().map(u64::cast_signed) {
            let (segment, place) = (position / PLACES, position % PLACES);
            if writer.give_up(segment, place)? {
                lost.add(segment, place..place + 1);
            }
        }
        self.count_lost(&lost, DAMAGED);
        Ok(())
    }

    /// Returns the size of the file.
    pub(crate) fn commit(&mut self) -> Result<i64, Trouble> {
        self.check_files()?;
        let Some((writer, watch)) = &mut self.open else { return Ok(0) };
        let (disk, size) = (Disk::holding(&self.path), database::length(&self.path));
        self.largest = self.largest.min(writer.max_size()).max(size);
        let room = disk.room(size, self.largest);
        writer.begin()?;
        store_largest(writer.db(), self.largest)?;
        self.destinations.write(writer.db())?;
        let pruned = writer.commit(room, disk.log_pages());
        if disk.is_nearly_full() {
            // The log then begins again in the room that it has.
            let _ = database::checkpoint(writer.db());
        }
        watch.note_write();
        let pruned = pruned?;
        self.destinations.mark_saved();
        self.destinations.count_lost(&pruned.expired, EXPIRED);
        self.count_lost(&pruned.crowded_out, CROWDED_OUT);
        self.room = match pruned.crowded_out.count() {
            0 => self.room.filter(|before| room < before + disk.reserve()),
            _ => self.room.or(Some(room)),
        };
        Ok(pruned.bytes)
    }

    /// Gives up the open transaction, and the file if need be. Returns the trouble in words.
    pub(crate) fn fail(&mut self, trouble: Trouble) -> String {
        // A file that has been overwritten also looks damaged.
        let trouble = self.check_files().err().unwrap_or(trouble);
        self.writer().into_iter().for_each(Writer::abandon);
        self.destinations.mark_unsaved();
        let path = self.path.display().to_string();
        match trouble {
            Trouble::Newer => {
                format!(
                    "{path} is from a newer a2gw, and is left as it is; upgrade, or move it away"
                )
            }
            Trouble::Unclaimed(why) => why,
            Trouble::Passing(why) => {
                format!("cannot write {path}: {why}; check the disk and its free space")
            }
            Trouble::Damaged(why) => {
                self.drop_connections();
                format!("{path} is damaged ({}), and is being repaired", self.damage.insert(why))
            }
            Trouble::Replaced => {
                self.let_go();
                let incident =
                    format!("{path} or its log was deleted or replaced while it was in use");
                self.incident.insert(incident).clone()
            }
        }
    }

    /// Leaves one whole file.
    pub(crate) fn close(mut self) {
        self.shared.close_readers();
        if let Some((writer, _watch)) = self.open.take()
            && let Err(error) = writer.close()
        {
            let log = self.path.with_extension("db-wal");
            tracing::warn!("history: {error}, so {} stays; keep it with the file", log.display());
        }
    }

    /// Leaves files that are no longer ours.
    fn let_go(&mut self) {
        self.shared.close_readers();
        if let Some((writer, watch)) = &self.open {
            self.replaced = writer.positions().ok();
            if !watch.is_overwritten() {
                // This keeps a file whole that has only been moved, or has only lost its log.
                let _ = database::checkpoint(writer.db());
            }
            if let Err(error) = watch.remove_orphaned_log() {
                tracing::warn!("history: cannot delete the old log: {error}");
            }
        }
        self.drop_connections();
        self.largest = 0;
    }

    fn drop_connections(&mut self) {
        self.shared.close_readers();
        self.head = self.head();
        self.open = None;
    }

    fn salvage(&mut self, why: &str) -> Result<(), Trouble> {
        let Salvaged { report, damaged_file } = salvage::salvage(&self.path)?;
        (self.damage, self.largest) = (None, 0);
        if !report.has_positions {
            self.destinations.mark_lost();
        }
        let _ = database::open_to_read(&self.path).and_then(|db| self.destinations.load(&db));
        self.count_lost(&report.lost, DAMAGED);
        let path = self.path.display();
        let count = match (report.lost.count(), report.is_count_complete) {
            (0, false) => "an unknown number of".into(),
            (count, false) => format!("{count} or more"),
            (count, true) => count.to_string(),
        };
        let copy = damaged_file
            .map_or("there are too many old files to keep another".into(), |copy| {
                format!("the old file is {}", copy.display())
            });
        self.incident = Some(format!(
            "{path} was damaged ({why}), and has been rebuilt without {count} samples; \
             check the disk; {copy}"
        ));
        Ok(())
    }

    fn count_lost(&mut self, samples: &Positions, why: &str) {
        self.shared.health.lost(samples.count(), why);
        self.destinations.count_lost(samples, why);
    }
}
