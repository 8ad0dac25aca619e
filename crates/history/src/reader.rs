//! Reads samples. All reads of one `Reader` see the same state of the file.

use std::cell::RefCell;
use std::ops::{ControlFlow, Range};

use a2gw_core::internal::TagDefinition;
use a2gw_core::{Name, Page, Quality, Recorded, Selection};
use jiff::Timestamp;
use rusqlite::{Connection, OptionalExtension, Result, Row};

use crate::live_run::LiveRun;
use crate::millis::timestamp;
use crate::positions::{PLACES_PER_SEGMENT, position};
use crate::{scrub, series};

pub(crate) struct Reader<'a> {
    pub(crate) db: &'a Connection,
    /// The run that is being recorded, as far as it has been committed.
    live: Option<LiveRun>,
    /// The positions of the samples that could not be read.
    unreadable: RefCell<Vec<u64>>,
}

pub(crate) struct Segment {
    id: i64,
    pub(crate) run: i64,
    pub(crate) began: i64,
    pub(crate) ended: i64,
    /// Whether it is the last segment of a run that has ended, so that a gap follows it.
    ends_run: bool,
}

/// Reads one selection: it has the id of the series, and the segments that overlap the time range.
pub(crate) struct SeriesReader<'a> {
    pub(crate) db: &'a Connection,
    parent: &'a Reader<'a>,
    selection: &'a Selection,
    pub(crate) series: i64,
    pub(crate) segments: Vec<Segment>,
}

fn gap([device, tag]: [Name; 2], time: i64) -> Recorded {
    let value = serde_json::Value::Null;
    Recorded { device, tag, value, raw: None, quality: None, time: timestamp(time) }
}

/// A sample from a row that begins with `quality, raw, value`, unless the row is damaged.
fn recorded(row: &Row<'_>, name: [Name; 2], time: i64) -> Option<Recorded> {
    let gap = gap(name, time);
    let code @ 1.. = row.get::<_, u8>(0).ok()? else { return Some(gap) };
    let value = serde_json::from_str(row.get_ref(2).ok()?.as_str().ok()?).ok()?;
    Some(Recorded { value, raw: row.get(1).ok()?, quality: Some(Quality::from_code(code)?), ..gap })
}

/// Adds entries to the page, up to `limit`. If any are left over, it sets `page.next` and returns
/// `Break`.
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
        position(self.id, 0)
    }
}

impl<'a> Reader<'a> {
    pub(crate) fn new(db: &'a Connection, live: Option<LiveRun>) -> Self {
        Self { db, live, unreadable: RefCell::default() }
    }

    pub(crate) fn take_unreadable(&self) -> Vec<u64> {
        self.unreadable.take()
    }

    pub(crate) fn series_reader<'b>(
        &'b self,
        selection: &'b Selection,
    ) -> Result<SeriesReader<'b>> {
        // While nothing is being recorded, every run has ended.
        let live = self.live.unwrap_or(LiveRun { id: i64::MAX, until: 0 });
        let mut overlapping = self.db.prepare_cached(
            "SELECT id, run, began, ended,
                    NOT EXISTS (SELECT 1 FROM segments next WHERE next.id = this.id + 1 AND next.run = this.run)
             FROM segments this
             WHERE began < ?2 AND (ended >= ?1 OR id = (SELECT max(id) FROM segments)) ORDER BY id",
        )?;
        let segments = overlapping.query_map(
            [selection.from, selection.to].map(Timestamp::as_millisecond),
            |row| {
                let (id, run, began, ended, is_last): (_, _, _, i64, bool) = row.try_into()?;
                // While nothing changes, commits are rare, so the stored end lags behind.
                let ended = if is_last && run == live.id { ended.max(live.until) } else { ended };
                Ok(Segment { id, run, began, ended, ends_run: is_last && run < live.id })
            },
        )?;
        let mut segments: Vec<_> = segments.collect::<Result<_>>()?;
        let series = series::find(self.db, [&selection.device, &selection.tag])?;
        segments
            .retain(|segment| series.is_some() && segment.ended >= selection.from.as_millisecond());
        Ok(SeriesReader {
            db: self.db,
            parent: self,
            selection,
            series: series.unwrap_or_default(),
            segments,
        })
    }

    pub(crate) fn samples(
        &self,
        selection: &Selection,
        position: u64,
        limit: usize,
    ) -> Result<Page> {
        let (reader, mut page) = (self.series_reader(selection)?, Page::default());
        if let Some(first) = reader.segments.first().filter(|_| position == 0) {
            let before =
                reader.last_before(first, selection.from.as_millisecond().max(first.began))?;
            page.before = before.filter(|sample| sample.quality.is_some());
        }
        for segment in reader
            .segments
            .iter()
            .filter(|s| s.first_position() + PLACES_PER_SEGMENT.cast_unsigned() > position)
        {
            let entries = reader.entries(segment)?.into_iter();
            if fill(&mut page, entries.filter(|(at, _)| *at >= position), limit).is_break() {
                break;
            }
        }
        Ok(page)
    }

    pub(crate) fn samples_backwards(
        &self,
        selection: &Selection,
        position: u64,
        limit: usize,
    ) -> Result<Page> {
        let (reader, mut page) = (self.series_reader(selection)?, Page::default());
        for segment in reader.segments.iter().rev().filter(|s| s.first_position() <= position) {
            let entries = reader.entries(segment)?.into_iter().rev();
            if fill(&mut page, entries.filter(|(at, _)| *at <= position), limit).is_break() {
                break;
            }
        }
        Ok(page)
    }

    /// Up to `limit` samples at these positions, all from one segment, and the position after them.
    pub(crate) fn backlog(
        &self,
        positions: Range<u64>,
        limit: usize,
    ) -> Result<(Vec<Recorded>, u64)> {
        let (start, end) = (positions.start.cast_signed(), positions.end.cast_signed());
        let mut first =
            self.db.prepare_cached("SELECT id, began FROM segments WHERE id >= ? ORDER BY id")?;
        let first = first
            .query_row([start / PLACES_PER_SEGMENT], |row| <(i64, i64)>::try_from(row))
            .optional()?;
        let Some((segment, began)) = first else { return Ok((Vec::new(), positions.end)) };
        // Check the segment first: a wrong sample cannot be taken back once it is sent, and a
        // skipped one must be counted as lost.
        scrub::check(self.db, segment)?;
        let base = segment * PLACES_PER_SEGMENT;
        let next = end.min(start.max(base) + limit as i64).min(base + PLACES_PER_SEGMENT);

        let mut range = self.db.prepare_cached(
            "SELECT quality, raw, value, elapsed, place, device, tag
             FROM samples LEFT JOIN series ON series.id = series
             WHERE segment = ? AND place >= ? AND place < ? AND quality IS NOT 0 ORDER BY place",
        )?;
        let (mut rows, mut samples) =
            (range.query([segment, start - base, next - base])?, Vec::new());
        while let Some(row) = rows.next()? {
            let name = |column| row.get_ref(column).ok()?.as_str().ok()?.parse::<Name>().ok();
            let time = began.saturating_add(row.get(3)?);
            match name(5).zip(name(6)).and_then(|name| recorded(row, name.into(), time)) {
                Some(sample) => samples.push(sample),
                None => self.note_unreadable(position(segment, row.get(4)?)),
            }
        }
        Ok((samples, next.cast_unsigned()))
    }

    /// The definitions that were in effect at some time during the selection.
    pub(crate) fn definitions(&self, selection: &Selection) -> Result<Vec<TagDefinition>> {
        let series =
            series::find(self.db, [&selection.device, &selection.tag])?.unwrap_or_default();
        let all = series::definitions(self.db, series)?;
        let first =
            all.iter().rposition(|(_, definition)| definition.since <= selection.from).unwrap_or(0);
        let mut later = all.into_iter().skip(first).map(|(_, definition)| definition);
        Ok(later
            .next()
            .into_iter()
            .chain(later.filter(|definition| definition.since < selection.to))
            .collect())
    }

    fn note_unreadable(&self, position: u64) {
        let mut all = self.unreadable.borrow_mut();
        // A later query finds the rest.
        if all.len() < PLACES_PER_SEGMENT as usize {
            all.push(position);
        }
    }
}

impl SeriesReader<'_> {
    fn name(&self) -> [Name; 2] {
        [self.selection.device.clone(), self.selection.tag.clone()]
    }

    /// The selection's samples in a segment and the gap after it, each with its position.
    fn entries(&self, segment: &Segment) -> Result<Vec<(u64, Recorded)>> {
        let times = self.selection.from.as_millisecond()..self.selection.to.as_millisecond();
        let mut entries = Vec::new();
        self.each_sample(segment, times.clone(), |at, sample| {
            entries.push((at, sample));
        })?;
        if segment.ends_run
            && times.contains(&segment.ended)
            && self.last_before(segment, i64::MAX)?.is_some_and(|last| last.quality.is_some())
        {
            entries.push((
                position(segment.id, PLACES_PER_SEGMENT - 1),
                gap(self.name(), segment.ended),
            ));
        }
        Ok(entries)
    }

    /// Gives `visit` the position and the sample of each change in the segment during these times.
    pub(crate) fn each_sample(
        &self,
        segment: &Segment,
        times: Range<i64>,
        mut visit: impl FnMut(u64, Recorded),
    ) -> Result<()> {
        let mut during = self.db.prepare_cached(
            "SELECT quality, raw, value, elapsed, place FROM samples
             WHERE segment = ? AND series = ? AND elapsed >= ? AND elapsed < ? ORDER BY elapsed, place",
        )?;
        let [start, end] = [times.start, times.end].map(|time| time - segment.began);
        let mut rows = during.query([segment.id, self.series, start, end])?;
        while let Some(row) = rows.next()? {
            let (time, at) =
                (segment.began + row.get::<_, i64>(3)?, position(segment.id, row.get(4)?));
            let sample = recorded(row, self.name(), time).unwrap_or_else(|| {
                self.parent.note_unreadable(at);
                gap(self.name(), time)
            });
            visit(at, sample);
        }
        Ok(())
    }

    /// The last sample before `time` in this segment, or earlier in its run.
    pub(crate) fn last_before(&self, segment: &Segment, time: i64) -> Result<Option<Recorded>> {
        let read = |row: &Row<'_>| {
            let time = row.get(3)?;
            Ok(recorded(row, self.name(), time).unwrap_or_else(|| gap(self.name(), time)))
        };
        let mut in_run = self.db.prepare_cached(
            "SELECT quality, raw, value, began + elapsed
             FROM segments CROSS JOIN samples ON segment = id AND series = ?
             WHERE id BETWEEN ? AND ? AND elapsed < ? - began
             ORDER BY id DESC, elapsed DESC, place DESC LIMIT 1",
        )?;
        if let Some(last) =
            in_run.query_row([self.series, segment.run, segment.id, time], read).optional()?
        {
            return Ok(Some(last));
        }
        // Segment 0 has the last values from the deleted part of the oldest run.
        let mut before_deletion = self.db.prepare_cached(
            "SELECT quality, raw, value, began FROM samples, segments
             WHERE segment = 0 AND series = ? AND id = (SELECT min(id) FROM segments) AND run = ?",
        )?;
        before_deletion.query_row([self.series, segment.run], read).optional()
    }
}
