//! The record of every write, in the log and in memory.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::{Caller, Outcome, WriteResult};

/// Writes that reached the line. The others have their own store, so they never push these out.
const SENT_KEPT: usize = 1000;
const UNSENT_KEPT: usize = 200;
/// Of the writes that send nothing, this many are recorded at once, and then one in each interval.
const UNSENT_BURST: u32 = 30;
const UNSENT_INTERVAL: Duration = Duration::from_secs(10);
/// What a caller sends is cut to these sizes.
const LONGEST_TEXT: usize = 200;
const MOST_VALUES: usize = 128;

/// One write, from any service.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[non_exhaustive]
pub struct WriteEvent {
    /// Counts up from 1 with each event, from the start of the process.
    pub id: u64,
    /// Always `write`.
    #[serde(rename = "type")]
    pub kind: &'static str,
    /// When it ended.
    #[schema(format = DateTime)]
    pub time: String,
    /// `http`, `websocket`, `modbus`, `mqtt`, or `gateway` for its own writes.
    pub service: &'static str,
    /// The client's address, the broker, or the gateway's reason.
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
#[derive(Clone, Debug, Serialize, ToSchema)]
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

pub(crate) struct Audit {
    pub(crate) wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    last_id: u64,
    sent: VecDeque<WriteEvent>,
    refused: Unsent,
    /// Writes that succeeded with nothing to send, as an HMI's cyclic ones do.
    needless: Unsent,
    skipped: u64,
    counts: BTreeMap<(&'static str, &'static str), u64>,
}

#[derive(Default)]
struct Unsent {
    events: VecDeque<WriteEvent>,
    /// When the burst will be whole again.
    rested_at: Option<Instant>,
}

impl Unsent {
    fn admit(&mut self, now: Instant) -> Option<&mut VecDeque<WriteEvent>> {
        let rested_at = self.rested_at.map_or(now, |at| at.max(now));
        if rested_at >= now + UNSENT_INTERVAL * (UNSENT_BURST - 1) + UNSENT_INTERVAL / 2 {
            return None;
        }
        self.rested_at = Some(rested_at + UNSENT_INTERVAL);
        Some(&mut self.events)
    }
}

impl std::fmt::Debug for Audit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Audit")
    }
}

impl Audit {
    pub(crate) fn new(wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>) -> Self {
        Self { wall_clock, state: Mutex::default() }
    }

    pub(crate) fn record(
        &self,
        caller: &Caller,
        device: &str,
        values: impl Iterator<Item = WrittenValue>,
        result: &WriteResult,
        was_sent: bool,
    ) {
        let state = &mut *self.state.lock();
        *state.counts.entry((caller.service, result.outcome.into())).or_default() += 1;
        let (store, kept) = match result.outcome {
            _ if was_sent => (Some(&mut state.sent), SENT_KEPT),
            Outcome::Confirmed | Outcome::Accepted => {
                (state.needless.admit(Instant::now()), UNSENT_KEPT)
            }
            _ => (state.refused.admit(Instant::now()), UNSENT_KEPT),
        };
        let Some(store) = store else {
            state.skipped += 1;
            return;
        };
        state.last_id += 1;
        let event = WriteEvent {
            id: state.last_id,
            kind: "write",
            time: format!("{:.3}", (self.wall_clock)()),
            service: caller.service,
            origin: caller.origin.to_string(),
            user: caller.user.as_ref().map(ToString::to_string),
            device: cut(device),
            values: values.take(MOST_VALUES).collect(),
            outcome: result.outcome,
            detail: result.detail.clone(),
            skipped: std::mem::take(&mut state.skipped),
        };
        log(&event);
        if store.len() == kept {
            store.pop_front();
        }
        store.push_back(event);
    }

    pub(crate) fn events(&self, after: u64) -> Vec<WriteEvent> {
        let state = self.state.lock();
        let all = state.sent.iter().chain(&state.refused.events).chain(&state.needless.events);
        let mut events: Vec<_> = all.filter(|event| event.id > after).cloned().collect();
        drop(state);
        events.sort_by_key(|event| event.id);
        events
    }

    pub(crate) fn counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.state.lock().counts.clone()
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
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn refused_writes_neither_flood_the_record_nor_push_real_ones_out() {
        let (audit, caller) = (Audit::new(Box::new(Timestamp::now)), Caller::new("http", "here"));
        let record = |outcome, was_sent| {
            let value = WrittenValue::new("t", Value::Null, "x".repeat(5000).into());
            audit.record(
                &caller,
                "d",
                [value].into_iter(),
                &WriteResult::new(outcome, ""),
                was_sent,
            );
        };
        record(Outcome::Confirmed, true);
        (0..1000).for_each(|_| record(Outcome::Forbidden, false));
        record(Outcome::Confirmed, true);
        let events = audit.events(0);
        assert_eq!((events.len(), events[31].skipped), (2 + 30, 970));
        assert_eq!(events[1].values[0].new.as_str().unwrap().len(), 200);

        for _ in 0..5000 {
            tokio::time::advance(Duration::from_secs(1)).await;
            record(Outcome::Forbidden, false);
        }
        let events = audit.events(0);
        assert_eq!((events.len(), events[0].id, events[201].id), (2 + 200, 1, 32 + 500));
        assert_eq!(audit.counts()[&("http", "forbidden")], 6000);

        tokio::time::advance(UNSENT_INTERVAL).await;
        (0..1000).for_each(|_| record(Outcome::Confirmed, false));
        record(Outcome::Forbidden, false);
        assert_eq!(audit.events(0).last().unwrap().outcome, Outcome::Forbidden);
    }
}
