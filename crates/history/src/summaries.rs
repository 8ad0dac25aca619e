//! The minimum, mean and maximum by step: from rollups where they fit, and from samples between them.

use std::ops::Range;

use a2gw_core::{Selection, Summary};
use rusqlite::{OptionalExtension, Result};

use crate::millis::timestamp;
use crate::reader::{Reader, Segment, Track};
use crate::rollup::{MINUTE, PERIODS, Tally};
use crate::series;

struct Steps<'a> {
    /// Each step lasts from one of these to the next.
    edges: &'a [i64],
    /// Each with the number of the tag's definition that it is of.
    tallies: Vec<(Tally, usize)>,
    /// The number of the definition that the values now being added are of.
    definition: usize,
}

impl Steps<'_> {
    /// Values in bar and in kPa have no common mean, so a step keeps only the later kind.
    fn at(&mut self, time: i64) -> Option<&mut Tally> {
        let index = self.edges.partition_point(|&edge| edge <= time).checked_sub(1)?;
        let (tally, definition) = self.tallies.get_mut(index)?;
        if std::mem::replace(definition, self.definition) != self.definition {
            *tally = Tally::EMPTY;
        }
        Some(tally)
    }

    fn end_of(&self, time: i64) -> i64 {
        let next = self.edges.partition_point(|&edge| edge <= time);
        self.edges.get(next).copied().unwrap_or(i64::MAX)
    }

    fn hold(&mut self, value: Option<f64>, mut times: Range<i64>) {
        while value.is_some() && !times.is_empty() {
            let end = self.end_of(times.start).min(times.end);
            self.at(times.start).into_iter().for_each(|tally| tally.hold(value, end - times.start));
            times.start = end;
        }
    }
}

/// The multiples of `length` since 1970 that enclose the selection.
pub(crate) fn even_edges(of: &Selection, length: i64) -> Vec<i64> {
    let (from, to) = (of.from.as_millisecond(), of.to.as_millisecond());
    let start = from - from.rem_euclid(length);
    let count = ((to - start + length - 1) / length).max(0);
    (0..=count).map(|index| start + index * length).collect()
}

impl Reader<'_> {
    pub(crate) fn summaries(&self, of: &Selection, edges: &[i64]) -> Result<Vec<Summary>> {
        let (from, to) = (of.from.as_millisecond(), of.to.as_millisecond());
        let tallies = vec![(Tally::EMPTY, 0); edges.len().saturating_sub(1)];
        let mut steps = Steps { edges, tallies, definition: 0 };
        let track = self.track(of)?;
        let definitions = series::definitions(self.db, track.series)?;
        for run in track.segments.chunk_by(|one, next| one.run == next.run) {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            // Samples from format 1 count as of the first definition.
            steps.definition = definitions.partition_point(|each| each.0 <= first.run).max(1);
            let since = from.max(first.began);
            let value = track.last_before(first, since)?.and_then(|sample| sample.number());
            Walk { track: &track, run, steps: &mut steps, since, value }
                .until(to.min(last.ended))?;
        }
        let steps = edges.windows(2).zip(steps.tallies);
        Ok(steps.map(|(step, (tally, _))| summary(step[0], tally, step[1] - step[0])).collect())
    }
}

fn summary(time: i64, tally: Tally, length: i64) -> Summary {
    let Tally { min, max, integral, covered } = tally;
    let known = |value| (covered > 0).then_some(value);
    // Ten digits hide the noise of the sum.
    let mean = format!("{:.9e}", integral / covered as f64).parse().unwrap_or(min);
    Summary {
        time: timestamp(time),
        min: known(min),
        mean: known(mean.max(min).min(max)),
        max: known(max),
        // After the clock was set back, two runs cover the same time.
        coverage: (covered as f64 / length as f64).min(1.0),
    }
}

/// Goes through one run.
struct Walk<'a, 'edges> {
    track: &'a Track<'a>,
    run: &'a [Segment],
    steps: &'a mut Steps<'edges>,
    /// Everything before this time has been counted, and then the tag had this value.
    since: i64,
    value: Option<f64>,
}

impl Walk<'_, '_> {
    fn until(&mut self, end: i64) -> Result<()> {
        let mut time = self.since;
        // No rollup fits a step of less than a minute.
        let are_long = matches!(self.steps.edges, [first, second, ..] if second - first >= MINUTE);
        while time < end && are_long {
            let limit = self.steps.end_of(time).min(end);
            let fits =
                |minutes: &i64| time % (minutes * MINUTE) == 0 && time + minutes * MINUTE <= limit;
            let Some(minutes) = PERIODS.into_iter().find(fits) else {
                time = limit.min(time - time.rem_euclid(MINUTE) + MINUTE);
                continue;
            };
            if let Some((tally, last)) = self.rollup(minutes, time)? {
                self.read_samples(time)?;
                self.steps.at(time).into_iter().for_each(|step| step.add(tally));
                (self.since, self.value) = (time + minutes * MINUTE, last);
            }
            time += minutes * MINUTE;
        }
        self.read_samples(end)
    }

    fn rollup(&self, minutes: i64, time: i64) -> Result<Option<(Tally, Option<f64>)>> {
        let mut find = self.track.db.prepare_cached(
            "SELECT min, max, integral, covered, last FROM rollups
             WHERE run = ? AND minutes = ? AND period = ? AND series = ?",
        )?;
        let key = [self.run[0].run, minutes, time / (minutes * MINUTE), self.track.series];
        let found = find.query_row(key, |row| {
            let (min, max, integral, covered, last) = row.try_into()?;
            Ok((Tally { min, max, integral, covered }, last))
        });
        found.optional()
    }

    fn read_samples(&mut self, end: i64) -> Result<()> {
        let times = self.since..end;
        let skipped = self.run.partition_point(|segment| segment.ended < times.start);
        for segment in self.run[skipped..].iter().take_while(|s| s.began < end && !times.is_empty())
        {
            self.track.each_sample(segment, times.clone(), |_, sample| {
                let time = sample.time.as_millisecond();
                self.steps.hold(self.value, self.since..time);
                (self.since, self.value) = (time, sample.number());
                self.steps.at(time).into_iter().for_each(|step| step.hold(self.value, 0));
            })?;
        }
        self.steps.hold(self.value, self.since..end);
        self.since = end;
        Ok(())
    }
}
