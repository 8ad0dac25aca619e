//! What services can ask of the history store.

use std::{pin::Pin, time::Duration};

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Name, Quality};

/// A future answer from the store. The error says why there is none.
pub type HistoryAnswer<T> = Pin<Box<dyn Future<Output = Result<T, String>> + Send>>;

/// The record of every change. Each sample has a position, which is higher than all before it.
///
/// A destination is a service that forwards the samples. If samples are deleted or found unreadable
/// before a destination has acknowledged them, the store reports them as lost by the component with
/// the destination's name. The service need not count them.
pub trait History: Send + Sync {
    /// Up to `limit` samples of one tag from `position` on, in the order of recording.
    fn samples(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page>;

    /// Like [`samples`](Self::samples), but from `position` down, latest first, and with no
    /// [`Page::before`].
    fn samples_backwards(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page>;

    /// One summary for each step that the selection overlaps. Steps are aligned to the Unix epoch.
    fn summaries(&self, of: Selection, step: Duration) -> HistoryAnswer<Vec<Summary>>;

    /// One summary for each interval between two consecutive edges, which are in ascending order.
    #[doc(hidden)]
    fn summaries_between(
        &self,
        _of: Selection,
        _edges: Vec<Timestamp>,
    ) -> HistoryAnswer<Vec<Summary>> {
        Box::pin(async { Err("this store has only steps of one length".into()) })
    }

    /// The definitions that the tag had during the selection, oldest first.
    #[doc(hidden)]
    fn definitions(&self, _of: Selection) -> HistoryAnswer<Vec<TagDefinition>> {
        Box::pin(async { Ok(Vec::new()) })
    }

    /// The current end of the record. Every change announced before the call has a lower position,
    /// and no change announced after the answer has a lower one.
    fn head(&self) -> HistoryAnswer<u64>;

    /// Where a destination's unacknowledged samples begin. A new destination begins at `first`.
    fn position(&self, destination: &'static str, first: u64) -> HistoryAnswer<u64>;

    /// Up to `limit` of the samples at these positions that are safe on disk, and the position to
    /// continue from. That position is the start of the range if nothing is ready yet.
    fn backlog(
        &self,
        positions: std::ops::Range<u64>,
        limit: usize,
    ) -> HistoryAnswer<(Vec<Recorded>, u64)>;

    /// Records that a destination has received everything before `position`.
    fn acknowledge(&self, destination: &'static str, position: u64) -> HistoryAnswer<()>;

    /// Moves a destination back to the first sample from `from` on, unless it has been rewound with
    /// this `key` before, in this run or an earlier one. An existing destination never moves
    /// forward; a new one begins at that sample. Call this before [`position`](Self::position), and
    /// again after an error.
    #[doc(hidden)]
    fn rewind(
        &self,
        _destination: &'static str,
        _from: Timestamp,
        _key: String,
    ) -> HistoryAnswer<()> {
        Box::pin(async { Err("this store cannot send samples again".into()) })
    }

    /// The store's current state.
    fn report(&self) -> HistoryReport;
}

/// One tag over a range of time.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The device.
    pub device: Name,
    /// The tag.
    pub tag: Name,
    /// The start of the range, inclusive.
    pub from: Timestamp,
    /// The end of the range, exclusive.
    pub to: Timestamp,
}

/// One page of a selection's samples.
#[derive(Debug, Default)]
pub struct Page {
    /// The sample that was current at the start of the selection.
    pub before: Option<Recorded>,
    /// The samples.
    pub samples: Vec<Recorded>,
    /// The position of the next page, if there is one.
    pub next: Option<u64>,
}

/// A recorded sample.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Recorded {
    /// The device.
    pub device: Name,
    /// The tag.
    pub tag: Name,
    /// The value as it was shown at the time.
    #[schema(schema_with = crate::any_value)]
    pub value: Value,
    /// The value before scaling, where it is a number.
    pub raw: Option<i64>,
    /// The sample's quality, or `gap` where recording stopped.
    #[serde(serialize_with = "quality_or_gap")]
    #[schema(value_type = String, required)]
    pub quality: Option<Quality>,
    /// When the value or the quality changed.
    #[serde(serialize_with = "milliseconds")]
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
}

impl Recorded {
    /// The value of a bit, a word or a float as a number, even if the word has names. `None` unless
    /// the quality is good.
    pub fn number(&self) -> Option<f64> {
        match &self.value {
            _ if self.quality != Some(Quality::Good) => None,
            Value::Number(number) => number.as_f64(),
            Value::Null | Value::Object(_) => None,
            _ => self.raw.map(|raw| raw as f64),
        }
    }
}

/// Statistics of a tag's good values during one step.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Summary {
    /// The start of the step.
    #[serde(serialize_with = "milliseconds")]
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    /// The lowest value.
    pub min: Option<f64>,
    /// The mean, with each value weighted by how long it held.
    pub mean: Option<f64>,
    /// The highest value.
    pub max: Option<f64>,
    /// The share of the step in which the quality was good, from 0 to 1.
    pub coverage: f64,
}

/// The settings that give a tag's recorded values their meaning, from one time on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TagDefinition {
    /// When the tag was first recorded with this definition.
    #[serde(serialize_with = "milliseconds")]
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// What differs from the previous definition: `controller`, `address`, `unit`, `scale`, `offset` or `names`.
    pub changed: Vec<String>,
    /// The tag's address.
    pub address: String,
    /// The tag's unit.
    #[schema(required)]
    pub unit: Option<String>,
    /// The factor from a raw word to the value.
    pub scale: f64,
    /// What is added after scaling.
    pub offset: f64,
}

/// The state of the store.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct HistoryReport {
    /// Whether changes are being recorded.
    pub recording: bool,
    /// What has gone wrong, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The size of the store's file.
    pub bytes: u64,
}

fn quality_or_gap<S: Serializer>(quality: &Option<Quality>, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(quality.map_or("gap", Into::into))
}

fn milliseconds<S: Serializer>(time: &Timestamp, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{time:.3}"))
}
