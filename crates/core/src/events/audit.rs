//! The record of every write.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::{EventLog, LoggedEvent, Shelf};
use crate::{Caller, Outcome, WriteResult};

/// Of the writes that send nothing, this many are recorded at once, and then one in each interval.
const UNSENT_BURST: u32 = 30;
const UNSENT_INTERVAL: Duration = Duration::from_secs(10);
/// What a caller sends is cut to these sizes.
const LONGEST_TEXT: usize = 200;
const MOST_VALUES: usize = 128;

/// One write, from any service.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WriteEvent {
    /// Counts up from 1 with each event.
    pub id: u64,
    /// When it ended.
    #[schema(format = DateTime)]
    pub time: String,
    /// `http`, `websocket`, `modbus`, `mqtt`, `sparkplug`, `opcua`, or `gateway` for its own writes.
    pub service: String,
    /// The client's address or name, the broker, or the gateway's reason.
    pub origin: String,
    /// The name of the caller's token.
    pub user: Option<String>,
    /// The device that was named.
    pub device: String,
    /// The tags that were named.
    pub values: Vec<WrittenValue>,
    /// How it ended.
    pub outcome: Outcome,
    /// Why, where the outcome does not say it all.
    pub detail: Option<String>,
    /// How many writes that sent nothing went unrecorded before this one, as there were too many.
    pub skipped: u64,
}

/// One tag of a write.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WrittenValue {
    /// The tag.
    pub tag: String,
    /// Its cached value before the write.
    #[schema(schema_with = crate::sample::any_value)]
    pub old: Value,
    /// The value that was asked for.
    #[schema(schema_with = crate::sample::any_value)]
    pub new: Value,
}

impl WrittenValue {
    pub(crate) fn new(tag: &str, old: Value, new: Value) -> Self {
        let text = new.to_string();
        let new = if text.len() > LONGEST_TEXT { cut(&text).into() } else { new };
        Self { tag: cut(tag), old, new }
    }
}

fn cut(text: &str) -> String {
    text.chars().take(LONGEST_TEXT).collect()
}

/// What has been counted since the start.
#[derive(Default)]
pub(super) struct Tally {
    refused: Ration,
    needless: Ration,
    skipped: u64,
    counts: BTreeMap<(&'static str, &'static str), u64>,
}

#[derive(Default)]
struct Ration {
    /// When the burst will be whole again.
    rested_at: Option<Instant>,
}

impl Ration {
    fn admits(&mut self, now: Instant) -> bool {
        let rested_at = self.rested_at.map_or(now, |at| at.max(now));
        if rested_at >= now + UNSENT_INTERVAL * (UNSENT_BURST - 1) + UNSENT_INTERVAL / 2 {
            return false;
        }
        self.rested_at = Some(rested_at + UNSENT_INTERVAL);
        true
    }
}

impl EventLog {
    pub(crate) fn record_write(
        &self,
        caller: &Caller,
        device: &str,
        values: impl Iterator<Item = WrittenValue>,
        result: &WriteResult,
        was_sent: bool,
    ) {
        let state = &mut *self.state.lock();
        let tally = &mut state.tally;
        *tally.counts.entry((caller.service, result.outcome.into())).or_default() += 1;
        let (shelf, is_admitted) = match result.outcome {
            _ if was_sent => (Shelf::Sent, true),
            Outcome::Confirmed | Outcome::Accepted => {
                (Shelf::Needless, tally.needless.admits(Instant::now()))
            }
            _ => (Shelf::Refused, tally.refused.admits(Instant::now())),
        };
        if !is_admitted {
            tally.skipped += 1;
            return;
        }
        let event = WriteEvent {
            id: state.last_id + 1,
            time: self.now(),
            service: caller.service.into(),
            origin: caller.origin.to_string(),
            user: caller.user.as_ref().map(ToString::to_string),
            device: cut(device),
            values: values.take(MOST_VALUES).collect(),
            outcome: result.outcome,
            detail: result.detail.clone(),
            skipped: std::mem::take(&mut tally.skipped),
        };
        log(&event);
        state.shelve(shelf, LoggedEvent::Write(event));
        self.unsaved.notify_one();
    }

    pub(crate) fn write_counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.state.lock().tally.counts.clone()
    }
}

/// Text from a caller is logged as a string field, which escapes line ends.
fn log(event: &WriteEvent) {
    let pair = |WrittenValue { tag, old, new }: &WrittenValue| format!("{tag}: {old} -> {new}");
    tracing::info!(
        service = event.service,
        origin = event.origin,
        user = event.user,
        device = event.device,
        values = event.values.iter().map(pair).collect::<Vec<_>>().join(", "),
        outcome = <&str>::from(event.outcome),
        detail = event.detail,
        skipped = Some(event.skipped).filter(|&count| count > 0),
        "write",
    );
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn refused_writes_neither_flood_the_record_nor_push_real_ones_out() {
        let (audit, caller) =
            (EventLog::new(Box::new(Timestamp::now)), Caller::new("http", "here"));
        let record = |outcome, was_sent| {
            let value = WrittenValue::new("t", Value::Null, "x".repeat(5000).into());
            audit.record_write(
                &caller,
                "d",
                [value].into_iter(),
                &WriteResult::new(outcome, ""),
                was_sent,
            );
        };
        let writes = || {
            let write =
                |event| if let LoggedEvent::Write(write) = event { write } else { panic!() };
            audit.events(0).into_iter().map(write).collect::<Vec<_>>()
        };
        record(Outcome::Confirmed, true);
        (0..1000).for_each(|_| record(Outcome::Forbidden, false));
        record(Outcome::Confirmed, true);
        let events = writes();
        assert_eq!((events.len(), events[31].skipped), (2 + 30, 970));
        assert_eq!(events[1].values[0].new.as_str().unwrap().len(), 200);

        for _ in 0..5000 {
            tokio::time::advance(Duration::from_secs(1)).await;
            record(Outcome::Forbidden, false);
        }
        let events = writes();
        assert_eq!((events.len(), events[0].id, events[201].id), (2 + 200, 1, 32 + 500));
        assert_eq!(audit.write_counts()[&("http", "forbidden")], 6000);

        tokio::time::advance(UNSENT_INTERVAL).await;
        (0..1000).for_each(|_| record(Outcome::Confirmed, false));
        record(Outcome::Forbidden, false);
        assert_eq!(writes().last().unwrap().outcome, Outcome::Forbidden);
    }
}
