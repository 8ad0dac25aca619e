//! What services can ask of the history store.

use std::{pin::Pin, time::Duration};

use jiff::Timestamp;
use serde::{Serialize, Serializer};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{Name, Quality};

/// An answer from the store, or why there is none.
pub type HistoryAnswer<T> = Pin<Box<dyn Future<Output = Result<T, String>> + Send>>;

/// The record of every change. Each sample has a position, which is higher than all before it.
///
/// The store itself counts the samples that are deleted or found unreadable before a destination
/// has acknowledged them, as lost on the gateway's health of that name. A forwarder need not.
pub trait History: Send + Sync {
    /// Up to `limit` samples of one tag from `position` on, in the order of recording.
    fn samples(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page>;

    /// The same from `position` down, latest first, and with no `before`.
    fn samples_backwards(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page>;

    /// One summary for each multiple of `step` since 1970 that the selection touches.
    fn summaries(&self, of: Selection, step: Duration) -> HistoryAnswer<Vec<Summary>>;

    /// One summary from each of these ascending times to the next.
    fn summaries_between(
        &self,
        _of: Selection,
        _edges: Vec<Timestamp>,
    ) -> HistoryAnswer<Vec<Summary>> {
        Box::pin(async { Err("this store has only steps of one length".into()) })
    }

    /// What the tag's values meant during the selection, oldest first.
    fn definitions(&self, _of: Selection) -> HistoryAnswer<Vec<TagDefinition>> {
        Box::pin(async { Ok(Vec::new()) })
    }

    /// A position behind every change that was announced before the call, and behind none that is
    /// announced after the answer.
    fn head(&self) -> HistoryAnswer<u64>;

    /// Where a destination's unacknowledged samples begin. A new one begins at `first`.
    fn position(&self, destination: &'static str, first: u64) -> HistoryAnswer<u64>;

    /// Up to `limit` of the samples at these positions that are safe on disk, with the position
    /// after them. That is the start of the range, if there is nothing to do yet.
    fn backlog(
        &self,
        positions: std::ops::Range<u64>,
        limit: usize,
    ) -> HistoryAnswer<(Vec<Recorded>, u64)>;

    /// Notes that a destination has everything before `position`.
    fn acknowledge(&self, destination: &'static str, position: u64) -> HistoryAnswer<()>;

    /// Moves a destination back to the first sample from `from` on, unless it has been rewound with
    /// this `key` before, in this run or an earlier one. It never moves forward, but a new one
    /// begins there. Call it before [`position`](Self::position), and again after an error.
    fn rewind(
        &self,
        _destination: &'static str,
        _from: Timestamp,
        _key: String,
    ) -> HistoryAnswer<()> {
        Box::pin(async { Err("this store cannot send samples again".into()) })
    }

    /// How the store is doing.
    fn report(&self) -> HistoryReport;
}

/// One tag, from one time up to another.
#[derive(Clone, Debug)]
pub struct Selection {
    /// The device.
    pub device: Name,
    /// The tag.
    pub tag: Name,
    /// The first moment.
    pub from: Timestamp,
    /// The first moment after it.
    pub to: Timestamp,
}

/// Some of a selection's samples.
#[derive(Debug, Default)]
pub struct Page {
    /// The sample that still held at the start of the selection.
    pub before: Option<Recorded>,
    /// The samples.
    pub samples: Vec<Recorded>,
    /// The position of the next page, if there is one.
    pub next: Option<u64>,
}

/// A sample from the past.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Recorded {
    /// The device.
    pub device: Name,
    /// The tag.
    pub tag: Name,
    /// The value as it was shown then.
    #[schema(schema_with = crate::any_value)]
    pub value: Value,
    /// The value before scaling, where it is a number.
    pub raw: Option<i64>,
    /// A sample's quality, or `gap` where the record ends.
    #[serde(serialize_with = "quality_or_gap")]
    #[schema(value_type = String, required)]
    pub quality: Option<Quality>,
    /// When the value or the quality changed.
    #[serde(serialize_with = "milliseconds")]
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
}

impl Recorded {
    /// A good bit or word as a number, even if it has names.
    pub fn number(&self) -> Option<f64> {
        match &self.value {
            _ if self.quality != Some(Quality::Good) => None,
            Value::Number(number) => number.as_f64(),
            Value::Null | Value::Object(_) => None,
            _ => self.raw.map(|raw| raw as f64),
        }
    }
}

/// What a tag did during one step, while its quality was good.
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
    /// The share of the step that these cover, from 0 to 1.
    pub coverage: f64,
}

/// What a tag's values meant from one time on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, ToSchema)]
#[non_exhaustive]
pub struct TagDefinition {
    /// When it was first recorded like this.
    #[serde(serialize_with = "milliseconds")]
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// What differs from the one before: `controller`, `address`, `unit`, `scale`, `offset` or `names`.
    pub changed: Vec<String>,
    /// Its address.
    pub address: String,
    /// Its unit.
    #[schema(required)]
    pub unit: Option<String>,
    /// The factor from a raw word to the value.
    pub scale: f64,
    /// What is added after that.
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
    /// The size of its file.
    pub bytes: u64,
}

fn quality_or_gap<S: Serializer>(quality: &Option<Quality>, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(quality.map_or("gap", Into::into))
}

fn milliseconds<S: Serializer>(time: &Timestamp, out: S) -> Result<S::Ok, S::Error> {
    out.collect_str(&format_args!("{time:.3}"))
}
