//! Appends to the file. Nothing is safe on disk before `commit`.

use std::collections::{BTreeMap, HashMap, hash_map::Entry};
use std::path::Path;

use a2gw_core::{Name, Quality, Recorded};
use rusqlite::{Connection, OptionalExtension, Result, params};

use crate::HistoryConfig;
use crate::database::{self, PLACES, Trouble};
use crate::retention;
use crate::rollup::{MINUTE, Rolling, Rollup};

/// Old samples go by the segment, so none is longer than this, or an eighth of `max_age`.
const LONGEST_SEGMENT: i64 = 6 * 60 * MINUTE;

pub(crate) struct Writer {
    db: Connection,
    config: HistoryConfig,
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

impl Writer {
    /// Its positions will be above `after`.
    pub(crate) fn open(path: &Path, config: HistoryConfig, after: u64) -> Result<Self, Trouble> {
        let db = database::open_to_write(path)?;
        let (segment, odometer, furthest): (i64, i64, i64) = db.query_row(
            "SELECT ifnull(max(id), 0), ifnull(max(odometer), 0),
                    (SELECT ifnull(max(position), 0) FROM destinations) FROM segments",
            [],
            |row| row.try_into(),
        )?;
        let segment = segment.max(furthest.max(after.cast_signed()) / PLACES);
        Ok(Self { db, config, segment, odometer, run: None })
    }

    pub(crate) fn positions(&self) -> Result<BTreeMap<String, u64>> {
        let mut all = self.db.prepare("SELECT name, position FROM destinations")?;
        all.query_map([], |row| Ok((row.get(0)?, row.get::<_, i64>(1)?.cast_unsigned())))?.collect()
    }

    /// The position that the next sample will have, or a lower one that no sample has.
    pub(crate) fn head(&self) -> u64 {
        let place = self.run.as_ref().map_or(PLACES, |run| run.place);
        (self.segment * PLACES + place).cast_unsigned()
    }

    /// The run, and how far it has got.
    pub(crate) fn live(&self) -> Option<(i64, i64)> {
        self.run.as_ref().map(|run| (run.id, run.until))
    }

    pub(crate) fn has_uncommitted(&self) -> bool {
        !self.db.is_autocommit()
    }

    /// Ends any run where it has got to, and begins one.
    pub(crate) fn begin_run(&mut self, time: i64) -> Result<()> {
        self.note_end()?;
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
        let longest = LONGEST_SEGMENT.min(self.config.max_age.0.as_millis() as i64 / 8);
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

    pub(crate) fn set_position(&self, destination: &str, position: u64) -> Result<()> {
        self.begin()?;
        let mut set = self.db.prepare_cached("REPLACE INTO destinations VALUES (?, ?)")?;
        set.execute((destination, position.cast_signed())).map(drop)
    }

    /// Deletes what is too old or too much, and makes all safe on disk.
    pub(crate) fn commit(&mut self) -> Result<retention::Kept> {
        self.note_end()?;
        let kept = retention::prune(&self.db, &self.config, self.odometer)?;
        self.db.execute_batch("COMMIT")?;
        Ok(kept)
    }

    /// After an error, what was not committed is given up, and the run has ended.
    pub(crate) fn abandon(&mut self) {
        self.run = None;
        // SQLite may have rolled back by itself.
        let _ = self.db.execute_batch("ROLLBACK");
    }

    fn begin(&self) -> Result<()> {
        if self.has_uncommitted() { Ok(()) } else { self.db.execute_batch("BEGIN IMMEDIATE") }
    }

    fn note_end(&self) -> Result<()> {
        self.live().map_or_else(|| self.begin(), |(_, until)| self.note_end_at(until))
    }

    fn note_end_at(&self, time: i64) -> Result<()> {
        self.begin()?;
        let mut update =
            self.db.prepare_cached("UPDATE segments SET ended = ?, odometer = ? WHERE id = ?")?;
        update.execute([time, self.odometer, self.segment]).map(drop)
    }

    fn begin_segment(&mut self, time: i64) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        (run.segment_began, run.place, self.segment) = (time, 0, self.segment + 1);
        let mut insert =
            self.db.prepare_cached("INSERT INTO segments VALUES (?1, ?2, ?3, ?3, ?4)")?;
        insert.execute([self.segment, run.id, time, self.odometer]).map(drop)
    }
}

fn series_of(db: &Connection, sample: &Recorded) -> Result<i64> {
    let name = [&*sample.device, &*sample.tag];
    if let Some(id) = find_series(db, name)? {
        return Ok(id);
    }
    db.prepare_cached("INSERT INTO series (device, tag) VALUES (?, ?)")?.insert(name)
}

pub(crate) fn find_series(db: &Connection, name: [&str; 2]) -> Result<Option<i64>> {
    let mut find = db.prepare_cached("SELECT id FROM series WHERE device = ? AND tag = ?")?;
    find.query_row(name, |row| row.get(0)).optional()
}
