//! Reads what is left of one segment, and marks where samples may be missing.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Result};

use super::pages::Pages;
use super::sample_row::{BORROWED, Sample};
use super::scan::read;
use crate::positions::PLACES;

pub(super) struct Remains {
    /// With a gap wherever a series may have lost some.
    pub(super) samples: Vec<Sample>,
    /// The places of the sound samples.
    pub(super) sound: Vec<i64>,
    /// The places whose samples are gone, and have not been counted before.
    pub(super) missing: BTreeSet<i64>,
    /// False if more may be missing. Format 1 does not tell how many there were.
    pub(super) is_counted: bool,
}

/// `places` is how many samples the segment was given, and `series` are those that have a name.
pub(super) fn remains(
    old: &Connection,
    pages: &Pages<'_>,
    segment: i64,
    places: Option<i64>,
    series: &BTreeSet<i64>,
) -> Result<Remains> {
    let (mut rows, has_ended) = rows(old, segment, series)?;
    let is_short = !has_ended || (rows.iter().flatten().count() as i64) < places.unwrap_or(0);
    // Segment 0 is rewritten, so a free page may have old values of it.
    if is_short && segment > 0 {
        add_unreached(&mut rows, pages.of(segment), series);
    }
    let all = || rows.iter().flatten();
    let sound: Vec<_> = all().filter(|row| row.quality != 0).map(|row| row.place).collect();
    let taken: BTreeSet<_> = all().filter_map(Sample::own_place).collect();
    let count = places.unwrap_or(0).max(all().map(|row| row.place + 1).max().unwrap_or(0));
    let missing: BTreeSet<_> = (0..count.min(PLACES)).filter(|at| !taken.contains(at)).collect();
    let is_counted = has_ended || places.is_some();
    if (!missing.is_empty() || !is_counted) && rows.iter().all(Option::is_some) {
        rows = with_every_possible_hole(rows, &missing);
    }
    let mut samples = with_gaps(&rows, series);
    // These belong to no series, and keep later damage from counting the same loss again.
    samples.extend(missing.iter().map(|&place| Sample::gap(0, 0, place, "")));
    Ok(Remains { samples, sound, missing, is_counted })
}

/// The rows in order, with `None` for each hole. They are read from both ends, as damage stops a
/// scan. Also says whether neither scan has failed.
fn rows(
    old: &Connection,
    segment: i64,
    series: &BTreeSet<i64>,
) -> Result<(Vec<Option<Sample>>, bool)> {
    let scan = |order: &str| {
        let query = format!(
            "SELECT segment, series, elapsed, place, quality, raw, value FROM samples
             WHERE segment = ? ORDER BY series {order}, elapsed {order}, place {order}"
        );
        let mut rows = Vec::new();
        let has_ended = read(old, &query, [segment], |row| {
            rows.push(Sample::read(row, segment).filter(|row| row.is_of(series)));
            Ok(())
        });
        has_ended.map(|has_ended| (rows, has_ended))
    };
    let ((mut head, has_head_ended), (mut tail, has_tail_ended)) = (scan("ASC")?, scan("DESC")?);
    tail.reverse();
    let has_ended = has_head_ended && has_tail_ended;
    let last = head.iter().flatten().next_back();
    match tail.iter().rposition(|row| row.is_some() && row.as_ref() == last) {
        // The tail is all that there is, if the head has begun within it.
        Some(meeting) if meeting >= head.len() => head = tail,
        Some(meeting) => head.extend(tail.drain(meeting + 1..)),
        None if has_ended && head.is_empty() && tail.is_empty() => {}
        None => head.extend([None].into_iter().chain(tail)),
    }
    for index in 1..head.len().saturating_sub(1) {
        if let [Some(before), Some(row), Some(after)] = &head[index - 1..=index + 1]
            && before.precedes(after)
            && !(before.precedes(row) && row.precedes(after))
        {
            // Its key is damaged, so it would be another tag's value, or another time's.
            head[index] = None;
        }
    }
    Ok((head, has_ended))
}

/// Adds the samples of the pages that no scan has reached. Where the holes are is then not known.
fn add_unreached(
    rows: &mut Vec<Option<Sample>>,
    pages: impl Iterator<Item = Vec<Sample>>,
    series: &BTreeSet<i64>,
) {
    let taken: BTreeSet<_> = rows.iter().flatten().filter_map(Sample::own_place).collect();
    // What a scan has left out of a page that it has reached is damaged.
    let is_unreached = |page: &Vec<Sample>| {
        page.iter().filter_map(Sample::own_place).all(|at| !taken.contains(&at))
    };
    let mut found: Vec<_> = pages.filter(is_unreached).flatten().collect();
    found.retain(|row| row.is_of(series) && (0..PLACES).contains(&row.place));
    if !found.is_empty() {
        found.extend(rows.drain(..).flatten());
        // A free page may have an old copy of a row.
        let by_key = found.into_iter().map(|row| ((row.series, row.elapsed, row.place), row));
        rows.extend(by_key.collect::<BTreeMap<_, _>>().into_values().map(Some));
    }
}

/// For samples that have left no trace of where they were.
fn with_every_possible_hole(
    rows: Vec<Option<Sample>>,
    missing: &BTreeSet<i64>,
) -> Vec<Option<Sample>> {
    let mut marked = Vec::<Option<Sample>>::new();
    for row in rows.into_iter().flatten() {
        let has_room = match marked.last() {
            Some(Some(before)) if before.series == row.series => {
                missing.range(before.place..).next().is_some_and(|&place| place < row.place)
            }
            _ => true,
        };
        marked.extend(has_room.then_some(None).into_iter().chain([Some(row)]));
    }
    marked.push(None);
    marked
}

/// A hole may have had samples of each series from that of the row before it to that of the next.
fn with_gaps(rows: &[Option<Sample>], series: &BTreeSet<i64>) -> Vec<Sample> {
    let (mut samples, mut before) = (Vec::new(), None::<&Sample>);
    for stretch in rows.split_inclusive(Option::is_some) {
        let row = stretch.last().and_then(Option::as_ref);
        if stretch[0].is_none() {
            let first = before.map_or(0, |before| before.series);
            let last = row.map_or(i64::MAX, |row| row.series).max(first);
            samples.extend(series.range(first..=last).map(|&id| match before {
                Some(before) if before.series == id => {
                    Sample::gap(id, before.elapsed, (before.place + 1).min(PLACES - 1), BORROWED)
                }
                _ => Sample::gap(id, 0, 0, BORROWED),
            }));
        }
        samples.extend(row.cloned());
        before = row;
    }
    samples
}
