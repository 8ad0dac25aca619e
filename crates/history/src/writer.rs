//! Appends to the file. Nothing is safe on disk before `commit`.

use std::path::Path;

use a2gw_core::{Name, Quality, Recorded, Tag};
use indexmap::{IndexMap, map::Entry};
use rusqlite::{Connection, OptionalExtension, Result, params};

use crate::HistoryConfig;
use crate::database;
use crate::error::StoreError;
use crate::limits::Limits;
use crate::live_run::LiveRun;
use crate::positions::{PLACES_PER_SEGMENT, Positions, position};
use crate::retention::{self, Budget, Pruned};
use crate::rollup::{Aggregate, MINUTE, OpenPeriods, Rollup};
use crate::series::{self, SeriesIdentity};

/// Old samples are deleted a segment at a time, so no segment is longer than this, or than an
/// eighth of `max_age`.
const MAX_SEGMENT_LENGTH: i64 = 6 * 60 * MINUTE;
/// How many rewinds are remembered by their key, so that they are not repeated.
const MAX_REWIND_KEYS: i64 = 1000;

pub(crate) struct Writer {
    db: Connection,
    limits: Limits,
    /// The last segment that has been begun, in this file or in one that it replaces.
    segment: i64,
    odometer: i64,
    run: Option<Run>,
}

struct Run {
    id: i64,
    segment_began: i64,
    /// The place of the next sample in the current segment.
    place: i64,
    /// No later sample is dated before this.
    latest_sample: i64,
    /// Everything up to this time has been appended.
    until: i64,
    /// For each device and tag that has a sample in this run, the series' id and its open rollups.
    /// A `HashMap` would take up to twice the memory for values of this size.
    series: IndexMap<(Name, Name), (i64, OpenPeriods)>,
}

/// Where the samples in a file end.
#[derive(Default)]
pub(crate) struct StoredEnd {
    /// The position after the last sample.
    pub(crate) position: u64,
    /// The time up to which the file has been recorded.
    pub(crate) time: i64,
}

impl Writer {
    /// Opens the file. New samples get positions above `after`.
    pub(crate) fn open(
        path: &Path,
        config: &HistoryConfig,
        after: u64,
    ) -> Result<Self, StoreError> {
        let db = database::open_to_write(path)?;
        let (segment, odometer, furthest_destination): (i64, i64, i64) = db.query_row(
            "SELECT ifnull(max(id), 0), ifnull(max(odometer), 0),
                    (SELECT ifnull(max(position), 0) FROM destinations) FROM segments",
            [],
            |row| row.try_into(),
        )?;
        let segment =
            segment.max(furthest_destination.max(after.cast_signed()) / PLACES_PER_SEGMENT);
        let limits = Limits::load(&db, config, odometer)?;
        Ok(Self { db, limits, segment, odometer, run: None })
    }

    pub(crate) fn db(&self) -> &Connection {
        &self.db
    }

    /// Merges the WAL into the file. Dropping the writer instead leaves the WAL beside the file.
    pub(crate) fn close(self) -> Result<()> {
        database::close(self.db)
    }

    /// The limit in force, in bytes.
    pub(crate) fn max_size(&self) -> i64 {
        self.limits.max_size()
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.limits.warnings(self.odometer)
    }

    pub(crate) fn end(&self) -> Result<StoredEnd> {
        let last = self.db.query_row(
            "SELECT id, ifnull(places, ?), ended FROM segments ORDER BY id DESC LIMIT 1",
            [PLACES_PER_SEGMENT],
            |row| Ok(StoredEnd { position: position(row.get(0)?, row.get(1)?), time: row.get(2)? }),
        );
        Ok(last.optional()?.unwrap_or_default())
    }

    /// The positions of all samples in the file.
    pub(crate) fn positions(&self) -> Result<Positions> {
        let mut segments = self.db.prepare(
            "SELECT id, ifnull(places, (SELECT count(*) FROM samples WHERE segment = id)) FROM segments",
        )?;
        let (mut rows, mut all) = (segments.query([])?, Positions::default());
        while let Some(row) = rows.next()? {
            all.add(row.get(0)?, 0..row.get(1)?);
        }
        Ok(all)
    }

    /// A position after that of every sample so far, and not after that of the next one.
    pub(crate) fn head(&self) -> u64 {
        let place = self.run.as_ref().map_or(PLACES_PER_SEGMENT, |run| run.place);
        position(self.segment, place)
    }

    /// The current run, including what is not committed yet.
    pub(crate) fn live(&self) -> Option<LiveRun> {
        self.run.as_ref().map(|run| LiveRun { id: run.id, until: run.until })
    }

    pub(crate) fn has_uncommitted(&self) -> bool {
        !self.db.is_autocommit()
    }

    /// Ends the current run, if there is one, and begins a new one at `time`.
    pub(crate) fn begin_run(&mut self, time: i64) -> Result<()> {
        self.save_end()?;
        self.limits.save(&self.db)?;
        self.run = Some(Run {
            id: self.segment + 1,
            segment_began: time,
            place: 0,
            latest_sample: time,
            until: time,
            series: IndexMap::new(),
        });
        self.begin_segment(time)
    }

    /// Notes that nothing else has changed up to `time`.
    pub(crate) fn advance(&mut self, time: i64) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        self.odometer += (time - run.until).max(0);
        run.until = run.until.max(time);
        let max_length = MAX_SEGMENT_LENGTH.min(self.limits.max_age() / 8);
        if run.place == PLACES_PER_SEGMENT - 1 || time - run.segment_began >= max_length.max(1000) {
            run.latest_sample = run.latest_sample.max(time);
            let boundary = run.latest_sample;
            self.save_end_at(boundary)?;
            self.begin_segment(boundary)?;
        }
        Ok(())
    }

    pub(crate) fn append(&mut self, sample: &Recorded) -> Result<()> {
        let Some(latest) = self.run.as_ref().map(|run| run.latest_sample) else { return Ok(()) };
        let time = sample.time.as_millisecond().max(latest);
        self.advance(time)?;
        self.begin()?;
        let Some(run) = &mut self.run else { return Ok(()) };
        let (series, periods) = match run.series.entry((sample.device.clone(), sample.tag.clone()))
        {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert((find_or_add_series(&self.db, sample)?, OpenPeriods::NEW))
            }
        };
        self.db.prepare_cached("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)")?.execute(
            params![
                self.segment,
                *series,
                time - run.segment_began,
                run.place,
                sample.quality.map(Quality::code),
                sample.raw,
                sample.value.to_string(),
            ],
        )?;
        run.place += 1;
        run.latest_sample = time;
        for Rollup { minutes, period, aggregate, last } in periods.change(time, sample.number()) {
            let mut insert =
                self.db.prepare_cached("INSERT INTO rollups VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
            let Aggregate { min, max, integral, covered } = aggregate;
            insert
                .execute((run.id, minutes, period, *series, min, max, integral, covered, last))?;
        }
        Ok(())
    }

    /// Whether the run has a sample of this tag.
    pub(crate) fn has_sample_of(&self, sample: &Recorded) -> bool {
        let name = (sample.device.clone(), sample.tag.clone());
        self.run.as_ref().is_some_and(|run| run.series.contains_key(&name))
    }

    /// Matches the tags of a new run to their series.
    pub(crate) fn identify<'t>(&self, tags: impl Iterator<Item = &'t Tag>) -> Result<()> {
        let Some(run) = self.live() else { return Ok(()) };
        series::identify(&self.db, tags, SeriesIdentity::of, run.id, run.until)
    }

    /// Ends the run, and adds `by` milliseconds to the times of all samples from the position
    /// `first` on.
    pub(crate) fn redate(&mut self, first: u64, by: i64) -> Result<()> {
        self.save_end()?;
        self.run = None;
        let segment = first.cast_signed() / PLACES_PER_SEGMENT;
        for update in [
            "UPDATE segments SET began = began + ?2, ended = ended + ?2 WHERE id >= ?1",
            "UPDATE definitions SET since = since + ?2 WHERE run >= ?1",
        ] {
            self.db.execute(update, [segment, by])?;
        }
        // The rollups no longer begin at whole minutes, and queries can do without them.
        self.db.execute("DELETE FROM rollups WHERE run >= ?", [segment]).map(drop)
    }

    /// Turns an unreadable sample into a gap. Returns false if it was a gap already.
    pub(crate) fn mark_as_gap(&self, segment: i64, place: i64) -> Result<bool> {
        self.begin()?;
        let update = "UPDATE samples SET quality = 0, raw = NULL, value = ''
                      WHERE segment = ? AND place = ? AND quality IS NOT 0";
        Ok(self.db.execute(update, [segment, place])? > 0)
    }

    /// Stores `key`, and returns the position of the first sample from `time` on. `None` if `key`
    /// has been used before.
    pub(crate) fn rewind(&self, destination: &str, time: i64, key: &str) -> Result<Option<u64>> {
        self.save_end()?;
        if self.db.execute("INSERT OR IGNORE INTO rewinds VALUES (?, ?)", [destination, key])? == 0
        {
            return Ok(None);
        }
        self.db.execute(
            "DELETE FROM rewinds WHERE rowid <= last_insert_rowid() - ?",
            [MAX_REWIND_KEYS],
        )?;
        let first = self.db.query_row(
            "SELECT id * ?2 + place FROM segments CROSS JOIN samples ON segment = id
             WHERE ended >= ?1 AND began + elapsed >= ?1 ORDER BY id, place LIMIT 1",
            [time, PLACES_PER_SEGMENT],
            |row| row.get(0),
        );
        Ok(Some(first.optional()?.map_or(self.head(), i64::cast_unsigned)))
    }

    /// Deletes the samples that exceed a limit or do not fit in `room` bytes, and commits.
    pub(crate) fn commit(&mut self, room: i64, max_wal_pages: i64) -> Result<Pruned> {
        self.save_end()?;
        if self.limits.apply_lowered(self.odometer) {
            self.limits.save(&self.db)?;
        }
        let oldest = self.odometer.saturating_sub(self.limits.max_age());
        let max_size = self.limits.max_size();
        let budget = Budget { oldest, max_size, room, max_freed_pages: max_wal_pages };
        let pruned = retention::prune(&self.db, &budget)?;
        self.db.execute_batch("COMMIT")?;
        Ok(pruned)
    }

    /// Rolls back what is not committed, and ends the run. Call it after an error.
    pub(crate) fn abandon(&mut self) {
        self.run = None;
        // SQLite may have rolled back by itself.
        let _ = self.db.execute_batch("ROLLBACK");
    }

    /// Begins a transaction, unless one is open.
    pub(crate) fn begin(&self) -> Result<()> {
        if self.has_uncommitted() { Ok(()) } else { self.db.execute_batch("BEGIN IMMEDIATE") }
    }

    /// Begins a transaction if need be, and stores the current segment's end time and number of
    /// samples.
    fn save_end(&self) -> Result<()> {
        self.live().map_or_else(|| self.begin(), |run| self.save_end_at(run.until))
    }

    fn save_end_at(&self, time: i64) -> Result<()> {
        self.begin()?;
        let mut update = self.db.prepare_cached(
            "UPDATE segments SET ended = ?, odometer = ?, places = ? WHERE id = ?",
        )?;
        let places = self.run.as_ref().map_or(0, |run| run.place);
        update.execute([time, self.odometer, places, self.segment]).map(drop)
    }

    fn begin_segment(&mut self, time: i64) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        self.segment += 1;
        run.segment_began = time;
        run.place = 0;
        let mut insert =
            self.db.prepare_cached("INSERT INTO segments VALUES (?1, ?2, ?3, ?3, ?4, 0)")?;
        insert.execute([self.segment, run.id, time, self.odometer]).map(drop)
    }
}

fn find_or_add_series(db: &Connection, sample: &Recorded) -> Result<i64> {
    let name = [&*sample.device, &*sample.tag];
    series::find(db, name)?.map_or_else(|| series::add(db, name), Ok)
}
