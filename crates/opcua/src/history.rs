//! Raw history reads, by the rules of OPC UA part 11.

use a2gw_core::{History, HistoryAnswer, Page, Selection, Tag};
use jiff::{SignedDuration, Timestamp};
use opcua::types::{DataValue, ReadRawModifiedDetails, StatusCode};

use crate::values;

/// A history read in progress, which is also its continuation point.
#[derive(Clone)]
pub(crate) struct HistoryRead {
    /// Where the read begins and ends, in the direction of reading. `first` is included, and `last`
    /// is not.
    first: Option<Timestamp>,
    last: Option<Timestamp>,
    is_backwards: bool,
    has_bounds: bool,
    /// The client's limit on the number of values is `max_per_response` if it has given both times.
    /// Otherwise it is `remaining`, which counts over all responses. The unused field is
    /// `usize::MAX`.
    max_per_response: usize,
    remaining: usize,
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

impl HistoryRead {
    pub(crate) fn new(details: &ReadRawModifiedDetails) -> Self {
        let (start, end) = (details.start_time, details.end_time);
        let is_backwards = start.is_null() || !end.is_null() && end < start;
        // Samples are dated by the millisecond, so a time between two is rounded in the direction
        // of reading.
        let [start, end] = [start, end].map(|time| values::timestamp(time, !is_backwards));
        let (first, last) = if start.is_some() { (start, end) } else { (end, None) };
        let limit =
            Some(details.num_values_per_node as usize).filter(|&n| n > 0).unwrap_or(usize::MAX);
        let (max_per_response, remaining) =
            if last.is_some() { (limit, usize::MAX) } else { (usize::MAX, limit) };
        let (has_bounds, stage) = (details.return_bounds, Stage::FirstBound);
        Self { first, last, is_backwards, has_bounds, max_per_response, remaining, stage }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.stage == Stage::Done || self.remaining == 0
    }

    /// The next values, up to `max_values` of them.
    pub(crate) async fn next(
        &mut self,
        store: &dyn History,
        tag: &Tag,
        max_values: usize,
    ) -> Result<Vec<DataValue>, String> {
        let max_values = max_values.min(self.max_per_response).min(self.remaining);
        let mut found = Vec::new();
        let onwards = DirectedReader { store, tag, is_backwards: self.is_backwards };
        let back = DirectedReader { store, tag, is_backwards: !self.is_backwards };
        let [first_bound, last_bound] =
            [self.first, self.last].map(|time| time.filter(|_| self.has_bounds));
        // If both times are equal, the client wants the sample at that moment.
        let until =
            self.last.map(|last| if self.first == Some(last) { just_after(last) } else { last });
        while found.len() < max_values && self.stage != Stage::Done {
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
                        onwards.page(self.first, until, position, max_values - found.len()).await?;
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
        self.remaining -= found.len();
        Ok(found)
    }
}

/// Reads a tag's samples in one direction of time.
struct DirectedReader<'a> {
    store: &'a dyn History,
    tag: &'a Tag,
    is_backwards: bool,
}

impl DirectedReader<'_> {
    /// A page of the samples from `first` on, up to but not including `until`.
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
        let selection = Selection {
            device,
            tag,
            from: from.unwrap_or_default(),
            to: to.unwrap_or(Timestamp::MAX),
        };
        match self.is_backwards {
            true => self.store.samples_backwards(selection, position.unwrap_or(u64::MAX), limit),
            false => self.store.samples(selection, position.unwrap_or(0), limit),
        }
    }

    /// The first sample from `time` on.
    async fn bound(&self, time: Timestamp) -> Result<DataValue, String> {
        let nearest = self.page(Some(time), None, None, 1).await?.samples.pop();
        let none = || values::without_value(StatusCode::BadBoundNotFound, time);
        Ok(nearest.map_or_else(none, |sample| values::recorded(self.tag, &sample)))
    }
}
