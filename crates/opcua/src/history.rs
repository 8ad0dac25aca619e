//! Raw history reads, by the rules of OPC UA part 11.

use a2gw_core::{History, HistoryAnswer, Page, Selection, Tag};
use jiff::{SignedDuration, Timestamp};
use opcua::types::{DataValue, ReadRawModifiedDetails, StatusCode};

use crate::values;

/// A read under way, which is also its continuation point.
#[derive(Clone)]
pub(crate) struct Reading {
    /// The first moment in the order of reading, which is included, and the last, which is not.
    first: Option<Timestamp>,
    last: Option<Timestamp>,
    is_backwards: bool,
    has_bounds: bool,
    /// The client's limit: on each answer where it has given both times, and else on all together.
    each_answer: usize,
    left: usize,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    FirstBound,
    Samples(Option<u64>),
    LastBound,
    Done,
}

fn just_after(time: Timestamp) -> Timestamp {
    time.checked_add(SignedDuration::from_millis(1)).unwrap_or(time)
}

impl Reading {
    pub(crate) fn new(details: &ReadRawModifiedDetails) -> Self {
        let (start, end) = (details.start_time, details.end_time);
        let is_backwards = start.is_null() || !end.is_null() && end < start;
        // Samples are dated by the millisecond, so a time between two counts as the next on the way.
        let [start, end] = [start, end].map(|time| values::timestamp(time, !is_backwards));
        let (first, last) = if start.is_some() { (start, end) } else { (end, None) };
        let limit =
            Some(details.num_values_per_node as usize).filter(|&n| n > 0).unwrap_or(usize::MAX);
        let (each_answer, left) =
            if last.is_some() { (limit, usize::MAX) } else { (usize::MAX, limit) };
        let (has_bounds, stage) = (details.return_bounds, Stage::FirstBound);
        Self { first, last, is_backwards, has_bounds, each_answer, left, stage }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.stage == Stage::Done || self.left == 0
    }

    /// The next values, up to `room`.
    pub(crate) async fn next(
        &mut self,
        store: &dyn History,
        tag: &Tag,
        room: usize,
    ) -> Result<Vec<DataValue>, String> {
        let (room, mut found) = (room.min(self.each_answer).min(self.left), Vec::new());
        let (onwards, back) = (
            Walk { store, tag, is_backwards: self.is_backwards },
            Walk { store, tag, is_backwards: !self.is_backwards },
        );
        let [first_bound, last_bound] =
            [self.first, self.last].map(|time| time.filter(|_| self.has_bounds));
        // Where both times are one, the sample at that moment is wanted.
        let until =
            self.last.map(|last| if self.first == Some(last) { just_after(last) } else { last });
        while found.len() < room && self.stage != Stage::Done {
            self.stage = match self.stage {
                Stage::FirstBound => {
                    if let Some(time) = first_bound {
                        // A sample right at that time is its own bound.
                        let bound = back.bound(time).await?;
                        let is_sample = bound.source_timestamp == Some(values::date_time(time))
                            && bound.status() != StatusCode::BadBoundNotFound;
                        found.extend((!is_sample).then_some(bound));
                    }
                    Stage::Samples(None)
                }
                Stage::Samples(position) => {
                    let page =
                        onwards.page(self.first, until, position, room - found.len()).await?;
                    found.extend(page.samples.iter().map(|sample| values::recorded(tag, sample)));
                    let after = if last_bound.is_some() { Stage::LastBound } else { Stage::Done };
                    page.next.map_or(after, |next| Stage::Samples(Some(next)))
                }
                Stage::LastBound | Stage::Done => {
                    if let Some(time) = until {
                        found.push(onwards.bound(time).await?);
                    }
                    Stage::Done
                }
            };
        }
        self.left -= found.len();
        Ok(found)
    }
}

/// A tag's samples in one direction of time.
struct Walk<'a> {
    store: &'a dyn History,
    tag: &'a Tag,
    is_backwards: bool,
}

impl Walk<'_> {
    /// From `first` on, and short of `until`.
    fn page(
        &self,
        first: Option<Timestamp>,
        until: Option<Timestamp>,
        position: Option<u64>,
        limit: usize,
    ) -> HistoryAnswer<Page> {
        let (from, to) = match self.is_backwards {
            true => (until.map(just_after), first.map(just_after)),
            false => (first, until),
        };
        let (device, tag) = (self.tag.device().clone(), self.tag.name().clone());
        let of = Selection {
            device,
            tag,
            from: from.unwrap_or_default(),
            to: to.unwrap_or(Timestamp::MAX),
        };
        match self.is_backwards {
            true => self.store.samples_backwards(of, position.unwrap_or(u64::MAX), limit),
            false => self.store.samples(of, position.unwrap_or(0), limit),
        }
    }

    /// The first sample from `time` on.
    async fn bound(&self, time: Timestamp) -> Result<DataValue, String> {
        let nearest = self.page(Some(time), None, None, 1).await?.samples.pop();
        let none = || values::bad(StatusCode::BadBoundNotFound, time);
        Ok(nearest.map_or_else(none, |sample| values::recorded(self.tag, &sample)))
    }
}
