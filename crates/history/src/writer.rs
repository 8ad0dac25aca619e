//! Appends to the file. Nothing is safe on disk before `commit`.

use std::collections::{HashMap, hash_map::Entry};
use std::path::Path;

use a2gw_core::{Name, Quality, Recorded};
use rusqlite::{Connection, OptionalExtension, Result, params};

use crate::HistoryConfig;
use crate::database;
use crate::error::Trouble;
use crate::limits::Limits;
use crate::live_run::LiveRun;
use crate::positions::{PLACES, Positions, position};
use crate::retention::{self, Budget, Pruned};
use crate::rollup::{MINUTE, Rolling, Rollup};
use crate::series::{self, Point};

/// Old samples go by the segment, so none is longer than this, or an eighth of `max_age`.
const LONGEST_SEGMENT: i64 = 6 * 60 * MINUTE;
/// Of rewinds.
const MOST_KEYS: i64 = 1000;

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
    place: i64,
    /// No later sample is dated before this.
    latest_sample: i64,
    /// Everything up to this time has been appended.
    until: i64,
    series: HashMap<(Name, Name), (i64, Rolling)>,
}

/// Where the samples in a file end.
#[derive(Default)]
pub(crate) struct RecordEnd {
    /// The position after the last sample.
    pub(crate) position: u64,
    /// The time up to which the file has been recorded.
    pub(crate) time: i64,
}

impl Writer {
    /// Its positions will be above `after`.
    pub(crate) fn open(path: &Path, config: &HistoryConfig, after: u64) -> Result<Self, Trouble> {
        let db = database::open_to_write(path)?;
        let (segment, odometer, furthest): (i64, i64, i64) = db.query_row(
            "SELECT ifnull(max(id), 0), ifnull(max(odometer), 0),
                    (SELECT ifnull(max(position), 0) FROM destinations) FROM segments",
            [],
            |row| row.try_into(),
        )?;
        let segment = segment.max(furthest.max(after.cast_signed()) / PLACES);
        let limits = Limits::load(&db, config, odometer)?;
        Ok(Self { db, limits, segment, odometer, run: None })
    }

    pub(crate) fn db(&self) -> &Connection {
        &self.db
    }

    /// Leaves one whole file. Dropping it leaves the log beside the file.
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

    pub(crate) fn end(&self) -> Result<RecordEnd> {
        let last = self.db.query_row(
            "SELECT id, ifnull(places, ?), ended FROM segments ORDER BY id DESC LIMIT 1",
            [PLACES],
            |row| Ok(RecordEnd { position: position(row.get(0)?, row.get(1)?), time: row.get(2)? }),
        );
        Ok(last.optional()?.unwrap_or_default())
    }

    /// Those of all its samples.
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

    /// The position that the next sample will have, or a lower one that no sample has.
    pub(crate) fn head(&self) -> u64 {
        let place = self.run.as_ref().map_or(PLACES, |run| run.place);
        position(self.segment, place)
    }

    /// The run, and how far it has got.
    pub(crate) fn live(&self) -> Option<LiveRun> {
        self.run.as_ref().map(|run| LiveRun { id: run.id, until: run.until })
    }

    pub(crate) fn has_uncommitted(&self) -> bool {
        !self.db.is_autocommit()
    }

    /// Ends any run where it has got to, and begins one.
    pub(crate) fn begin_run(&mut self, time: i64) -> Result<()> {
        self.note_end()?;
        self.limits.save(&self.db)?;
        let (id, series) = (self.segment + 1, HashMap::new());
        self.run = Some(Run {
            id,
            segment_began: time,
            place: 0,
            latest_sample: time,
            until: time,
            series,
        });
        self.begin_segment(time)
    }

    /// Notes that nothing else has changed up to `time`.
    pub(crate) fn advance(&mut self, time: i64) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        self.odometer += (time - run.until).max(0);
        run.until = run.until.max(time);
        let longest = LONGEST_SEGMENT.min(self.limits.max_age() / 8);
        if run.place == PLACES - 1 || time - run.segment_began >= longest.max(1000) {
            run.latest_sample = run.latest_sample.max(time);
            let boundary = run.latest_sample;
            self.note_end_at(boundary)?;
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
        let (series, rolling) = match run.series.entry((sample.device.clone(), sample.tag.clone()))
        {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert((series_of(&self.db, sample)?, Rolling::NEW)),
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
        (run.place, run.latest_sample) = (run.place + 1, time);
        for Rollup { minutes, period, tally, last } in rolling.change(time, sample.number()) {
            let mut insert =
                self.db.prepare_cached("INSERT INTO rollups VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)")?;
            let (min, max, integral, covered) =
                (tally.min, tally.max, tally.integral, tally.covered);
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

    /// Finds the series of the tags that the run has begun with.
    pub(crate) fn identify(&self, tags: &[Point]) -> Result<()> {
        self.live().map_or(Ok(()), |run| series::identify(&self.db, tags, run.id, run.until))
    }

    /// Ends the run, and moves all samples from the position `first` on by so many milliseconds.
    pub(crate) fn redate(&mut self, first: u64, by: i64) -> Result<()> {
        self.note_end()?;
        self.run = None;
        let segment = first.cast_signed() / PLACES;
        for update in [
            "UPDATE segments SET began = began + ?2, ended = ended + ?2 WHERE id >= ?1",
            "UPDATE definitions SET since = since + ?2 WHERE run >= ?1",
        ] {
            self.db.execute(update, [segment, by])?;
        }
        // Their periods no longer fit the clock, and queries can do without them.
        self.db.execute("DELETE FROM rollups WHERE run >= ?", [segment]).map(drop)
    }

    /// Turns an unreadable sample into a gap. Says whether it was not one already.
    pub(crate) fn give_up(&self, segment: i64, place: i64) -> Result<bool> {
        self.begin()?;
        let update = "UPDATE samples SET quality = 0, raw = NULL, value = ''
                      WHERE segment = ? AND place = ? AND quality IS NOT 0";
        Ok(self.db.execute(update, [segment, place])? > 0)
    }

    /// The position of the first sample from `time` on, unless `key` has been used before.
    pub(crate) fn rewind(&self, destination: &str, time: i64, key: &str) -> Result<Option<u64>> {
        self.note_end()?;
        if self.db.execute("INSERT OR IGNORE INTO rewinds VALUES (?, ?)", [destination, key])? == 0
        {
            return Ok(None);
        }
        self.db
            .execute("DELETE FROM rewinds WHERE rowid <= last_insert_rowid() - ?", [MOST_KEYS])?;
        let first = self.db.query_row(
            "SELECT id * ?2 + place FROM segments CROSS JOIN samples ON segment = id
             WHERE ended >= ?1 AND began + elapsed >= ?1 ORDER BY id, place LIMIT 1",
            [time, PLACES],
            |row| row.get(0),
        );
        Ok(Some(first.optional()?.map_or(self.head(), i64::cast_unsigned)))
    }

    /// Deletes what is too old, or too much for `room` bytes, and makes all safe on disk.
    pub(crate) fn commit(&mut self, room: i64, log_pages: i64) -> Result<Pruned> {
        self.note_end()?;
        if self.limits.end_waits(self.odometer) {
            self.limits.save(&self.db)?;
        }
        let oldest = self.odometer.saturating_sub(self.limits.max_age());
        let max_size = self.limits.max_size();
        let budget = Budget { oldest, max_size, room, most_returned: log_pages };
        let pruned = retention::prune(&self.db, &budget)?;
        self.db.execute_batch("COMMIT")?;
        Ok(pruned)
    }

    /// After an error, what was not committed is given up, and the run has ended.
    pub(crate) fn abandon(&mut self) {
        self.run = None;
        // SQLite may have rolled back by itself.
        let _ = self.db.execute_batch("ROLLBACK");
    }

    pub(crate) fn begin(&self) -> Result<()> {
        if self.has_uncommitted() { Ok(()) } else { self.db.execute_batch("BEGIN IMMEDIATE") }
    }

    fn note_end(&self) -> Result<()> {
        self.live().map_or_else(|| self.begin(), |run| self.note_end_at(run.until))
    }

    fn note_end_at(&self, time: i64) -> Result<()> {
        self.begin()?;
        let mut update = self.db.prepare_cached(
            "UPDATE segments SET ended = ?, odometer = ?, places = ? WHERE id = ?",
        )?;
        let places = self.run.as_ref().map_or(0, |run| run.place);
        update.execute([time, self.odometer, places, self.segment]).map(drop)
    }

    fn begin_segment(&mut self, time: i64) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        (run.segment_began, run.place, self.segment) = (time, 0, self.segment + 1);
        let mut insert =
            self.db.prepare_cached("INSERT INTO segments VALUES (?1, ?2, ?3, ?3, ?4, 0)")?;
        insert.execute([self.segment, run.id, time, self.odometer]).map(drop)
    }
}

fn series_of(db: &Connection, sample: &Recorded) -> Result<i64> {
    let name = [&*sample.device, &*sample.tag];
    series::find(db, name)?.map_or_else(|| series::add(db, name), Ok)
}
