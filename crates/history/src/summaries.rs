//! Computes the minimum, mean and maximum of each step. It uses rollups where they fit within a
//! step, and samples elsewhere.

use std::ops::Range;

use a2gw_core::{Selection, Summary};
use rusqlite::{OptionalExtension, Result};

use crate::millis::timestamp;
use crate::reader::{Reader, Segment, SeriesReader};
use crate::rollup::{Aggregate, MINUTE, PERIODS};
use crate::series;

struct Steps<'a> {
    /// Each step lasts from one of these to the next.
    edges: &'a [i64],
    /// For each step, its aggregate and the number of the definition that those values had.
    aggregates: Vec<(Aggregate, usize)>,
    /// The number of the definition that applies to the values being added.
    definition: usize,
}

impl Steps<'_> {
    /// The aggregate of the step that contains `time`. It starts again if the definition has
    /// changed, as values in bar and in kPa have no common mean.
    fn at(&mut self, time: i64) -> Option<&mut Aggregate> {
        let index = self.edges.partition_point(|&edge| edge <= time).checked_sub(1)?;
        let (aggregate, definition) = self.aggregates.get_mut(index)?;
        if std::mem::replace(definition, self.definition) != self.definition {
            *aggregate = Aggregate::EMPTY;
        }
        Some(aggregate)
    }

    /// The end of the step that contains `time`.
    fn end_of(&self, time: i64) -> i64 {
        let next = self.edges.partition_point(|&edge| edge <= time);
        self.edges.get(next).copied().unwrap_or(i64::MAX)
    }

    /// Adds a value that the tag had during `times` to each step that this overlaps.
    fn hold(&mut self, value: Option<f64>, mut times: Range<i64>) {
        while value.is_some() && !times.is_empty() {
            let end = self.end_of(times.start).min(times.end);
            if let Some(aggregate) = self.at(times.start) {
                aggregate.hold(value, end - times.start);
            }
            times.start = end;
        }
    }
}

/// The multiples of `length` since 1970 that enclose the selection.
pub(crate) fn even_edges(selection: &Selection, length: i64) -> Vec<i64> {
    let (from, to) = (selection.from.as_millisecond(), selection.to.as_millisecond());
    let start = from - from.rem_euclid(length);
    let count = ((to - start + length - 1) / length).max(0);
    (0..=count).map(|index| start + index * length).collect()
}

impl Reader<'_> {
    pub(crate) fn summaries(&self, selection: &Selection, edges: &[i64]) -> Result<Vec<Summary>> {
        let (from, to) = (selection.from.as_millisecond(), selection.to.as_millisecond());
        let aggregates = vec![(Aggregate::EMPTY, 0); edges.len().saturating_sub(1)];
        let mut steps = Steps { edges, aggregates, definition: 0 };
        let reader = self.series_reader(selection)?;
        let definitions = series::definitions(self.db, reader.series)?;
        for run in reader.segments.chunk_by(|one, next| one.run == next.run) {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            // Samples from format 1 have no definition, so the first definition applies to them.
            steps.definition = definitions.partition_point(|&(run, _)| run <= first.run).max(1);
            let since = from.max(first.began);
            let value = reader.last_before(first, since)?.and_then(|sample| sample.number());
            RunSummariser { reader: &reader, run, steps: &mut steps, since, value }
                .add_until(to.min(last.ended))?;
        }
        let steps = edges.windows(2).zip(steps.aggregates);
        Ok(steps
            .map(|(step, (aggregate, _))| summary(step[0], aggregate, step[1] - step[0]))
            .collect())
    }
}

fn summary(time: i64, aggregate: Aggregate, length: i64) -> Summary {
    let Aggregate { min, max, integral, covered } = aggregate;
    let known = |value| (covered > 0).then_some(value);
    // Rounding to ten digits hides the floating-point error of the sum.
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

/// Adds the values of one run to the steps.
struct RunSummariser<'a, 'edges> {
    reader: &'a SeriesReader<'a>,
    run: &'a [Segment],
    steps: &'a mut Steps<'edges>,
    /// Everything before this time has been added. At this time, the tag had `value`.
    since: i64,
    value: Option<f64>,
}

impl RunSummariser<'_, '_> {
    fn add_until(&mut self, end: i64) -> Result<()> {
        let mut time = self.since;
        // No rollup fits a step of less than a minute.
        let can_use_rollups =
            matches!(self.steps.edges, [first, second, ..] if second - first >= MINUTE);
        while time < end && can_use_rollups {
            let limit = self.steps.end_of(time).min(end);
            let fits =
                |minutes: &i64| time % (minutes * MINUTE) == 0 && time + minutes * MINUTE <= limit;
            let Some(minutes) = PERIODS.into_iter().find(fits) else {
                time = limit.min(time - time.rem_euclid(MINUTE) + MINUTE);
                continue;
            };
            if let Some((aggregate, last)) = self.rollup(minutes, time)? {
                self.read_samples(time)?;
                if let Some(step) = self.steps.at(time) {
                    step.add(aggregate);
                }
                (self.since, self.value) = (time + minutes * MINUTE, last);
            }
            time += minutes * MINUTE;
        }
        self.read_samples(end)
    }

    fn rollup(&self, minutes: i64, time: i64) -> Result<Option<(Aggregate, Option<f64>)>> {
        let mut find = self.reader.db.prepare_cached(
            "SELECT min, max, integral, covered, last FROM rollups
             WHERE run = ? AND minutes = ? AND period = ? AND series = ?",
        )?;
        let key = [self.run[0].run, minutes, time / (minutes * MINUTE), self.reader.series];
        let found = find.query_row(key, |row| {
            let (min, max, integral, covered, last) = row.try_into()?;
            Ok((Aggregate { min, max, integral, covered }, last))
        });
        found.optional()
    }

    fn read_samples(&mut self, end: i64) -> Result<()> {
        let times = self.since..end;
        let skipped = self.run.partition_point(|segment| segment.ended < times.start);
        for segment in self.run[skipped..].iter().take_while(|s| s.began < end && !times.is_empty())
        {
            self.reader.each_sample(segment, times.clone(), |_, sample| {
                let time = sample.time.as_millisecond();
                self.steps.hold(self.value, self.since..time);
                (self.since, self.value) = (time, sample.number());
                // Even a value that is replaced at once counts for the minimum and the maximum.
                if let Some(step) = self.steps.at(time) {
                    step.hold(self.value, 0);
                }
            })?;
        }
        self.steps.hold(self.value, self.since..end);
        self.since = end;
        Ok(())
    }
}
