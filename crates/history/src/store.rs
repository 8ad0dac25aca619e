//! Manages the file: opens and closes it, and recovers when it is damaged, replaced or too large
//! for its disk. Every stored sample that is lost in the process is counted.

use std::{fs::File, path::PathBuf, sync::Arc};

use a2gw_core::Gateway;
use a2gw_util::files;

use crate::config::Size;
use crate::database;
use crate::destinations::Destinations;
use crate::disk::{Disk, store_largest, stored_largest};
use crate::error::StoreError;
use crate::file_watch::{self, FileWatch};
use crate::positions::{PLACES_PER_SEGMENT, Positions};
use crate::salvage::{self, Salvaged};
use crate::scrub::Scrub;
use crate::shared::Shared;
use crate::writer::Writer;
use crate::{HistoryConfig, full_disk};

const EXPIRED: &str = "samples left the history before they were sent; \
                       raise `max_age` or `max_size` to outlast such an outage";
const EVICTED: &str = "the oldest samples were deleted early, as the disk has no room for them";
const DAMAGED: &str = "samples in the history were damaged";
const REPLACED: &str = "the history's file was deleted or replaced";

pub(crate) struct Store {
    pub(crate) path: PathBuf,
    pub(crate) destinations: Destinations,
    config: HistoryConfig,
    shared: Arc<Shared>,
    /// The watch comes second, as it must be dropped after the writer.
    open: Option<(Writer, FileWatch)>,
    lock: Option<File>,
    scrub: Scrub,
    /// The head of the last file that was open, so that the next file reuses no position.
    head: u64,
    /// The largest size that the file has had under the present `max_size`.
    largest: i64,
    /// The error that showed the file to be damaged, until the file has been salvaged.
    damage: Option<String>,
    /// The samples of a file that has been replaced. Those that the new file lacks are counted as
    /// lost once it is open.
    replaced: Option<Positions>,
    /// The samples that were deleted to make room. They are counted as lost once the destinations'
    /// positions have been loaded.
    evicted: Positions,
    /// Describes the last salvage or replacement of the file. It stays in the report until the next
    /// start.
    incident: Option<String>,
    /// The size that the disk has room for, once samples have been deleted for that reason.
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
            lock: None,
            scrub: Scrub::new(),
            head: 0,
            largest: 0,
            damage: None,
            replaced: None,
            evicted: Positions::default(),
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

    /// The warnings to show while the store is recording.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let room = self.room.map(|room| {
            format!(
                "the disk has room for only {} of history; free some space, or lower `max_size`",
                Size(room)
            )
        });
        let limits = self.open.iter().flat_map(|(writer, _)| writer.warnings());
        self.incident.iter().cloned().chain(room).chain(limits).collect()
    }

    /// Opens the file, after any repair that it needs.
    pub(crate) fn open(&mut self) -> Result<(), StoreError> {
        self.check_files()?;
        self.ensure_locked()?;
        if let Some(why) = self.damage.clone().filter(|_| self.path.exists()) {
            self.salvage(&why)?;
        }
        self.damage = None;
        if Disk::holding(&self.path).is_nearly_full() && self.path.exists() {
            self.drop_connections();
            self.largest = self.largest.max(database::length(&self.path));
            // If this fails and there is still too little room, opening or writing reports that.
            let _ = full_disk::make_room(&self.path, self.largest, &mut self.evicted);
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
        let evicted = std::mem::take(&mut self.evicted);
        self.count_lost(&evicted, EVICTED);
        self.shared.open_readers(&self.path).inspect_err(|_| self.drop_connections())?;
        Ok(())
    }

    /// Takes the lock that keeps other gateways off the file. If the lock file has been deleted or
    /// replaced, the lock is taken again.
    fn ensure_locked(&mut self) -> Result<(), StoreError> {
        self.lock.take_if(|lock| !file_watch::is_at(lock, &self.path.with_extension("lock")));
        if self.lock.is_none() {
            self.lock = Some(
                files::lock(&self.path)
                    .map_err(|error| StoreError::CannotLock(error.explain(&self.path)))?,
            );
        }
        Ok(())
    }

    pub(crate) fn check_files(&mut self) -> Result<(), StoreError> {
        match &self.open {
            Some((_, watch)) if !watch.is_intact() => Err(StoreError::Replaced),
            Some(_) => self.ensure_locked(),
            None => Ok(()),
        }
    }

    /// Checks a little more of the file for damage.
    pub(crate) fn scrub(&mut self) -> Result<(), StoreError> {
        Ok(self.open.iter().try_for_each(|(writer, _)| self.scrub.step(writer.db()))?)
    }

    /// Acts on the damage that queries have found.
    pub(crate) fn repair(&mut self) -> Result<(), StoreError> {
        let (damage, unreadable) = {
            let mut progress = self.shared.progress.lock();
            (progress.damage.take(), std::mem::take(&mut progress.unreadable))
        };
        if let Some(why) = damage {
            return Err(StoreError::Damaged(why));
        }
        let Some(writer) = self.writer() else { return Ok(()) };
        let mut lost = Positions::default();
        for position in unreadable.into_iter().map(u64::cast_signed) {
            let (segment, place) = (position / PLACES_PER_SEGMENT, position % PLACES_PER_SEGMENT);
            if writer.mark_as_gap(segment, place)? {
                lost.add(segment, place..place + 1);
            }
        }
        self.count_lost(&lost, DAMAGED);
        Ok(())
    }

    /// Commits the samples and the destinations' positions. Returns the size of the file.
    pub(crate) fn commit(&mut self) -> Result<i64, StoreError> {
        self.check_files()?;
        let Some((writer, watch)) = &mut self.open else { return Ok(0) };
        let (disk, size) = (Disk::holding(&self.path), database::length(&self.path));
        self.largest = self.largest.min(writer.max_size()).max(size);
        let room = disk.room(size, self.largest);
        writer.begin()?;
        store_largest(writer.db(), self.largest)?;
        self.destinations.write(writer.db())?;
        let pruned = writer.commit(room, disk.max_wal_pages());
        if disk.is_nearly_full() {
            // After a checkpoint, the WAL reuses its space instead of growing.
            let _ = database::checkpoint(writer.db());
        }
        watch.note_write();
        let pruned = pruned?;
        self.destinations.mark_saved();
        self.destinations.count_lost(&pruned.expired, EXPIRED);
        self.count_lost(&pruned.evicted, EVICTED);
        self.room = match pruned.evicted.count() {
            0 => self.room.filter(|before| room < before + disk.reserve()),
            _ => self.room.or(Some(room)),
        };
        Ok(pruned.bytes)
    }

    /// Rolls back the open transaction, and closes the file if need be. Returns a message for the
    /// user.
    pub(crate) fn fail(&mut self, error: StoreError) -> String {
        // A file that has been overwritten also looks damaged.
        let error = self.check_files().err().unwrap_or(error);
        self.writer().into_iter().for_each(Writer::abandon);
        self.destinations.mark_unsaved();
        let path = self.path.display().to_string();
        match error {
            StoreError::NewerFormat => {
                format!(
                    "{path} is from a newer a2gw, and is left as it is; upgrade, or move it away"
                )
            }
            StoreError::CannotLock(why) => why,
            StoreError::Transient(why) => {
                format!("cannot write {path}: {why}; check the disk and its free space")
            }
            StoreError::Damaged(why) => {
                self.drop_connections();
                format!("{path} is damaged ({}), and is being repaired", self.damage.insert(why))
            }
            StoreError::Replaced => {
                self.close_replaced_file();
                let incident = format!(
                    "{path} or its write-ahead log was deleted or replaced while it was in use"
                );
                self.incident.insert(incident).clone()
            }
        }
    }

    /// Closes the file, and merges the WAL into it.
    pub(crate) fn close(mut self) {
        self.shared.close_readers();
        if let Some((writer, _watch)) = self.open.take()
            && let Err(error) = writer.close()
        {
            let wal = self.path.with_extension("db-wal");
            tracing::warn!("history: {error}, so {} stays; keep it with the file", wal.display());
        }
    }

    /// Closes a file that has been deleted, moved or overwritten.
    fn close_replaced_file(&mut self) {
        self.shared.close_readers();
        if let Some((writer, watch)) = &self.open {
            self.replaced = writer.positions().ok();
            if !watch.is_overwritten() {
                // If the file has only been moved, or only its WAL deleted, this saves the latest
                // samples.
                let _ = database::checkpoint(writer.db());
            }
            if let Err(error) = watch.remove_orphaned_wal() {
                tracing::warn!("history: cannot delete the old write-ahead log: {error}");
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

    fn salvage(&mut self, why: &str) -> Result<(), StoreError> {
        let Salvaged { report, damaged_file } = salvage::salvage(&self.path)?;
        self.damage = None;
        self.largest = 0;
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
