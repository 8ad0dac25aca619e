//! Reads what is left of one segment, and marks where samples may be missing.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Result};

use super::pages::Pages;
use super::sample_row::{GAP_MARKER, SampleRow};
use super::scan::visit_rows;
use crate::positions::PLACES_PER_SEGMENT;

pub(super) struct Recovered {
    /// The rows to store, with a gap wherever a series may have lost samples.
    pub(super) samples: Vec<SampleRow>,
    /// The places of the valid samples.
    pub(super) valid: Vec<i64>,
    /// The places whose samples are gone, and have not been counted before.
    pub(super) missing: BTreeSet<i64>,
    /// Whether `missing` is known to be complete. It may not be in format 1, which does not store a
    /// segment's number of samples.
    pub(super) is_count_complete: bool,
}

/// Reads what is left of a segment. `places` is how many samples it had, and `series` are the
/// series whose names are known.
pub(super) fn recover(
    old: &Connection,
    pages: &Pages<'_>,
    segment: i64,
    places: Option<i64>,
    series: &BTreeSet<i64>,
) -> Result<Recovered> {
    let (mut rows, reached_end) = scan_rows(old, segment, series)?;
    let is_short = !reached_end || (rows.iter().flatten().count() as i64) < places.unwrap_or(0);
    // Segment 0 is overwritten as old samples are deleted, so a free page may have outdated rows of
    // it.
    if is_short && segment > 0 {
        add_unreached(&mut rows, pages.samples_of(segment), series);
    }
    let all = || rows.iter().flatten();
    let valid: Vec<_> = all().filter(|row| row.quality != 0).map(|row| row.place).collect();
    let taken: BTreeSet<_> = all().filter_map(SampleRow::own_place).collect();
    let count = places.unwrap_or(0).max(all().map(|row| row.place + 1).max().unwrap_or(0));
    let missing: BTreeSet<_> =
        (0..count.min(PLACES_PER_SEGMENT)).filter(|at| !taken.contains(at)).collect();
    let is_count_complete = reached_end || places.is_some();
    if (!missing.is_empty() || !is_count_complete) && rows.iter().all(Option::is_some) {
        rows = with_every_possible_hole(rows, &missing);
    }
    let mut samples = with_gaps(&rows, series);
    // These gaps belong to no series. They keep a later salvage from counting the same loss again.
    samples.extend(missing.iter().map(|&place| SampleRow::gap(0, 0, place, "")));
    Ok(Recovered { samples, valid, missing, is_count_complete })
}

/// The segment's rows in order, with `None` for each hole (where rows are unreadable), and whether
/// both scans reached their end. It scans from both ends, as damage stops a scan.
fn scan_rows(
    old: &Connection,
    segment: i64,
    series: &BTreeSet<i64>,
) -> Result<(Vec<Option<SampleRow>>, bool)> {
    let scan = |order: &str| {
        let query = format!(
            "SELECT segment, series, elapsed, place, quality, raw, value FROM samples
             WHERE segment = ? ORDER BY series {order}, elapsed {order}, place {order}"
        );
        let mut rows = Vec::new();
        let reached_end = visit_rows(old, &query, [segment], |row| {
            rows.push(SampleRow::read(row, segment).filter(|row| row.belongs_to(series)));
            Ok(())
        });
        reached_end.map(|reached_end| (rows, reached_end))
    };
    let (mut forward, forward_reached_end) = scan("ASC")?;
    let (mut backward, backward_reached_end) = scan("DESC")?;
    backward.reverse();
    let reached_end = forward_reached_end && backward_reached_end;
    let last = forward.iter().flatten().next_back();
    match backward.iter().rposition(|row| row.is_some() && row.as_ref() == last) {
        // The backward scan got further back than the forward scan's first row, so it has all the
        // rows.
        Some(meeting) if meeting >= forward.len() => forward = backward,
        Some(meeting) => forward.extend(backward.drain(meeting + 1..)),
        None if reached_end && forward.is_empty() && backward.is_empty() => {}
        None => forward.extend([None].into_iter().chain(backward)),
    }
    for index in 1..forward.len().saturating_sub(1) {
        if let [Some(before), Some(row), Some(after)] = &forward[index - 1..=index + 1]
            && before.precedes(after)
            && !(before.precedes(row) && row.precedes(after))
        {
            // Its key is damaged, so it would be another tag's value, or another time's.
            forward[index] = None;
        }
    }
    Ok((forward, reached_end))
}

/// Adds the samples of the pages that no scan has reached. If there are any, the holes are dropped
/// from `rows`, as their positions are no longer known.
fn add_unreached(
    rows: &mut Vec<Option<SampleRow>>,
    pages: impl Iterator<Item = Vec<SampleRow>>,
    series: &BTreeSet<i64>,
) {
    let taken: BTreeSet<_> = rows.iter().flatten().filter_map(SampleRow::own_place).collect();
    // If a scan has reached a page, any row of it that the scan has left out is damaged.
    let is_unreached = |page: &Vec<SampleRow>| {
        page.iter().filter_map(SampleRow::own_place).all(|at| !taken.contains(&at))
    };
    let mut found: Vec<_> = pages.filter(is_unreached).flatten().collect();
    found.retain(|row| row.belongs_to(series) && (0..PLACES_PER_SEGMENT).contains(&row.place));
    if !found.is_empty() {
        found.extend(rows.drain(..).flatten());
        // A free page may have an old copy of a row.
        let by_key = found.into_iter().map(|row| ((row.series, row.elapsed, row.place), row));
        rows.extend(by_key.collect::<BTreeMap<_, _>>().into_values().map(Some));
    }
}

/// Puts a hole wherever a missing sample could have been, for when the scans have not shown where.
fn with_every_possible_hole(
    rows: Vec<Option<SampleRow>>,
    missing: &BTreeSet<i64>,
) -> Vec<Option<SampleRow>> {
    let mut marked = Vec::<Option<SampleRow>>::new();
    for row in rows.into_iter().flatten() {
        let may_follow_hole = match marked.last() {
            Some(Some(before)) if before.series == row.series => {
                missing.range(before.place..).next().is_some_and(|&place| place < row.place)
            }
            _ => true,
        };
        marked.extend(may_follow_hole.then_some(None).into_iter().chain([Some(row)]));
    }
    marked.push(None);
    marked
}

/// Replaces each hole with gaps. The rows are sorted by series, so a hole may have held samples of
/// the series on either side of it, and of any in between. Each of those gets a gap.
fn with_gaps(rows: &[Option<SampleRow>], series: &BTreeSet<i64>) -> Vec<SampleRow> {
    let (mut samples, mut before) = (Vec::new(), None::<&SampleRow>);
    for stretch in rows.split_inclusive(Option::is_some) {
        let row = stretch.last().and_then(Option::as_ref);
        if stretch[0].is_none() {
            let first = before.map_or(0, |before| before.series);
            let last = row.map_or(i64::MAX, |row| row.series).max(first);
            samples.extend(series.range(first..=last).map(|&id| match before {
                Some(before) if before.series == id => SampleRow::gap(
                    id,
                    before.elapsed,
                    (before.place + 1).min(PLACES_PER_SEGMENT - 1),
                    GAP_MARKER,
                ),
                _ => SampleRow::gap(id, 0, 0, GAP_MARKER),
            }));
        }
        samples.extend(row.cloned());
        before = row;
    }
    samples
}
