//! The minimum, mean and maximum by step: from rollups where they fit, and from samples between them.

use std::ops::Range;

use a2gw_core::{Selection, Summary};
use rusqlite::{OptionalExtension, Result};

use crate::reader::{Reader, Segment, Track, timestamp};
use crate::rollup::{MINUTE, PERIODS, Tally};

struct Steps {
    start: i64,
    length: i64,
    tallies: Vec<Tally>,
}

impl Steps {
    fn at(&mut self, time: i64) -> Option<&mut Tally> {
        self.tallies.get_mut(usize::try_from((time - self.start) / self.length).ok()?)
    }

    fn end_of(&self, time: i64) -> i64 {
        time - time.rem_euclid(self.length) + self.length
    }

    fn hold(&mut self, value: Option<f64>, mut times: Range<i64>) {
        while value.is_some() && !times.is_empty() {
            let end = self.end_of(times.start).min(times.end);
            self.at(times.start).into_iter().for_each(|tally| tally.hold(value, end - times.start));
            times.start = end;
        }
    }
}

impl<'a> Reader<'a> {
    pub(crate) fn summaries(&self, of: &'a Selection, length: i64) -> Result<Vec<Summary>> {
        let (from, to) = (of.from.as_millisecond(), of.to.as_millisecond());
        let start = from - from.rem_euclid(length);
        let count = ((to - start + length - 1) / length).max(0) as usize;
        let mut steps = Steps { start, length, tallies: vec![Tally::EMPTY; count] };
        let track = self.track(of)?;
        for run in track.segments.chunk_by(|one, next| one.run == next.run) {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            let since = from.max(first.began);
            let value = track.last_before(first, since)?.and_then(|sample| sample.number());
            Walk { track: &track, run, steps: &mut steps, since, value }
                .until(to.min(last.ended))?;
        }
        let times = (0..).map(|index| start + index * length);
        Ok(times.zip(steps.tallies).map(|(time, tally)| summary(time, tally, length)).collect())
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
struct Walk<'a> {
    track: &'a Track<'a>,
    run: &'a [Segment],
    steps: &'a mut Steps,
    /// Everything before this time has been counted, and then the tag had this value.
    since: i64,
    value: Option<f64>,
}

impl Walk<'_> {
    fn until(&mut self, end: i64) -> Result<()> {
        let mut time = self.since;
        // No rollup fits a step of less than a minute.
        while time < end && self.steps.length >= MINUTE {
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
