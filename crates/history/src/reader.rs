//! Reads samples, all from one state of the file.

use std::ops::{ControlFlow, Range};

use a2gw_core::{Name, Page, Quality, Recorded, Selection};
use jiff::Timestamp;
use rusqlite::types::Type;
use rusqlite::{Connection, Error, OptionalExtension, Result, Row};

use crate::Progress;
use crate::database::PLACES;
use crate::writer::find_series;

pub(crate) struct Reader<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) progress: &'a Progress,
}

pub(crate) struct Segment {
    id: i64,
    pub(crate) run: i64,
    pub(crate) began: i64,
    pub(crate) ended: i64,
    /// Nothing was recorded for a while after it.
    ends_run: bool,
}

/// A selection, as the file numbers it.
pub(crate) struct Track<'a> {
    pub(crate) db: &'a Connection,
    of: &'a Selection,
    pub(crate) series: i64,
    pub(crate) segments: Vec<Segment>,
}

pub(crate) fn timestamp(millis: i64) -> Timestamp {
    Timestamp::from_millisecond(millis).unwrap_or_default()
}

/// A sample from a row that begins with `quality, raw, value`.
fn recorded(row: &Row<'_>, [device, tag]: [Name; 2], time: i64) -> Result<Recorded> {
    let damaged = |column| Error::InvalidColumnType(column, "of a sample".into(), Type::Text);
    let quality = Quality::from_code(row.get(0)?).ok_or_else(|| damaged(0))?;
    let value = serde_json::from_str(row.get_ref(2)?.as_str()?).map_err(|_| damaged(2))?;
    Ok(Recorded {
        device,
        tag,
        value,
        raw: row.get(1)?,
        quality: Some(quality),
        time: timestamp(time),
    })
}

/// Breaks once there is more than fits the page.
fn fill(
    page: &mut Page,
    mut entries: impl Iterator<Item = (u64, Recorded)>,
    limit: usize,
) -> ControlFlow<()> {
    page.samples
        .extend(entries.by_ref().take(limit - page.samples.len()).map(|(_, sample)| sample));
    page.next = entries.next().map(|(at, _)| at);
    page.next.map_or(ControlFlow::Continue(()), |_| ControlFlow::Break(()))
}

impl Segment {
    fn first_position(&self) -> u64 {
        (self.id * PLACES).cast_unsigned()
    }
}

impl<'a> Reader<'a> {
    pub(crate) fn track(&self, of: &'a Selection) -> Result<Track<'a>> {
        let (live_run, live_until) = self.progress.live.unwrap_or((i64::MAX, 0));
        let mut overlapping = self.db.prepare_cached(
            "SELECT id, run, began, ended,
                    NOT EXISTS (SELECT 1 FROM segments next WHERE next.id = this.id + 1 AND next.run = this.run)
             FROM segments this
             WHERE began < ?2 AND (ended >= ?1 OR id = (SELECT max(id) FROM segments)) ORDER BY id",
        )?;
        let segments =
            overlapping.query_map([of.from, of.to].map(Timestamp::as_millisecond), |row| {
                let (id, run, began, ended, is_last): (_, _, _, i64, bool) = row.try_into()?;
                // While nothing changes, the file is not told that time passes.
                let ended = if is_last && run == live_run { ended.max(live_until) } else { ended };
                Ok(Segment { id, run, began, ended, ends_run: is_last && run < live_run })
            })?;
        let mut segments: Vec<_> = segments.collect::<Result<_>>()?;
        let series = find_series(self.db, [&of.device, &of.tag])?;
        segments.retain(|segment| series.is_some() && segment.ended >= of.from.as_millisecond());
        Ok(Track { db: self.db, of, series: series.unwrap_or_default(), segments })
    }

    pub(crate) fn samples(&self, of: &'a Selection, position: u64, limit: usize) -> Result<Page> {
        let (track, mut page) = (self.track(of)?, Page::default());
        if let Some(first) = track.segments.first().filter(|_| position == 0) {
            page.before = track.last_before(first, of.from.as_millisecond().max(first.began))?;
        }
        for segment in
            track.segments.iter().filter(|s| s.first_position() + PLACES.cast_unsigned() > position)
        {
            let entries = track.entries(segment)?.into_iter();
            if fill(&mut page, entries.filter(|(at, _)| *at >= position), limit).is_break() {
                break;
            }
        }
        Ok(page)
    }

    pub(crate) fn samples_backwards(
        &self,
        of: &'a Selection,
        position: u64,
        limit: usize,
    ) -> Result<Page> {
        let (track, mut page) = (self.track(of)?, Page::default());
        for segment in track.segments.iter().rev().filter(|s| s.first_position() <= position) {
            let entries = track.entries(segment)?.into_iter().rev();
            if fill(&mut page, entries.filter(|(at, _)| *at <= position), limit).is_break() {
                break;
            }
        }
        Ok(page)
    }

    pub(crate) fn backlog(
        &self,
        positions: Range<u64>,
        limit: usize,
    ) -> Result<(Vec<Recorded>, u64)> {
        let (start, end) = (positions.start.cast_signed(), positions.end.cast_signed());
        let mut first =
            self.db.prepare_cached("SELECT id, began FROM segments WHERE id >= ? ORDER BY id")?;
        let first =
            first.query_row([start / PLACES], |row| <(i64, i64)>::try_from(row)).optional()?;
        let Some((segment, began)) = first else { return Ok((Vec::new(), positions.end)) };
        let base = segment * PLACES;
        let next = end.min(start.max(base) + limit as i64).min(base + PLACES);

        let mut rows = self.db.prepare_cached(
            "SELECT quality, raw, value, elapsed, device, tag
             FROM samples CROSS JOIN series ON series.id = series
             WHERE segment = ? AND place >= ? AND place < ? ORDER BY place",
        )?;
        let samples = rows.query_map([segment, start - base, next - base], |row| {
            let name = |column| {
                let name = row.get_ref(column)?.as_str()?.parse::<Name>();
                name.map_err(|why| Error::InvalidColumnType(column, why, Type::Text))
            };
            recorded(row, [name(4)?, name(5)?], began + row.get::<_, i64>(3)?)
        })?;
        Ok((samples.collect::<Result<_>>()?, next.cast_unsigned()))
    }
}

impl Track<'_> {
    fn name(&self) -> [Name; 2] {
        [self.of.device.clone(), self.of.tag.clone()]
    }

    /// The selection's samples in a segment and the gap after it, each with its position.
    fn entries(&self, segment: &Segment) -> Result<Vec<(u64, Recorded)>> {
        let times = self.of.from.as_millisecond()..self.of.to.as_millisecond();
        let mut entries = Vec::new();
        self.each_sample(segment, times.clone(), |at, sample| {
            entries.push((at.cast_unsigned(), sample));
        })?;
        if segment.ends_run
            && times.contains(&segment.ended)
            && let Some(last) = self.last_before(segment, i64::MAX)?
        {
            let (value, time) = (serde_json::Value::Null, timestamp(segment.ended));
            let gap = Recorded { value, raw: None, quality: None, time, ..last };
            entries.push((((segment.id + 1) * PLACES - 1).cast_unsigned(), gap));
        }
        Ok(entries)
    }

    /// Gives `visit` the position and the sample of each change in the segment during these times.
    pub(crate) fn each_sample(
        &self,
        segment: &Segment,
        times: Range<i64>,
        mut visit: impl FnMut(i64, Recorded),
    ) -> Result<()> {
        let mut during = self.db.prepare_cached(
            "SELECT quality, raw, value, elapsed, place FROM samples
             WHERE segment = ? AND series = ? AND elapsed >= ? AND elapsed < ? ORDER BY elapsed, place",
        )?;
        let [start, end] = [times.start, times.end].map(|time| time - segment.began);
        let mut rows = during.query([segment.id, self.series, start, end])?;
        while let Some(row) = rows.next()? {
            let sample = recorded(row, self.name(), segment.began + row.get::<_, i64>(3)?)?;
            visit(segment.id * PLACES + row.get::<_, i64>(4)?, sample);
        }
        Ok(())
    }

    /// The last sample before `time` in this segment, or earlier in its run.
    pub(crate) fn last_before(&self, segment: &Segment, time: i64) -> Result<Option<Recorded>> {
        let read = |row: &Row<'_>| recorded(row, self.name(), row.get(3)?);
        let mut recorded = self.db.prepare_cached(
            "SELECT quality, raw, value, began + elapsed
             FROM segments CROSS JOIN samples ON segment = id AND series = ?
             WHERE id BETWEEN ? AND ? AND elapsed < ? - began
             ORDER BY id DESC, elapsed DESC, place DESC LIMIT 1",
        )?;
        if let Some(last) =
            recorded.query_row([self.series, segment.run, segment.id, time], read).optional()?
        {
            return Ok(Some(last));
        }
        let mut outlived = self.db.prepare_cached(
            "SELECT quality, raw, value, began FROM samples, segments
             WHERE segment = 0 AND series = ? AND id = (SELECT min(id) FROM segments) AND run = ?",
        )?;
        outlived.query_row([self.series, segment.run], read).optional()
    }
}
