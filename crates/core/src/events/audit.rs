//! The record of every write.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::log::{COMPONENT, EventLog};
use super::state::{Shelf, State};
use super::write_event::{MOST_VALUES, cut};
use super::{LoggedEvent, WriteEvent, WrittenValue};
use crate::{Caller, Outcome, WriteResult};

impl EventLog {
    /// Notes a write that is about to be sent, as the event that it is if the gateway ends before
    /// its outcome. Returns the number that stands for it until then.
    pub(crate) fn record_as_sending(
        &self,
        caller: &Caller,
        device: &str,
        values: &[WrittenValue],
    ) -> u64 {
        let detail =
            "the gateway ended while this was being sent, so it may or may not have been applied";
        let result = WriteResult::new(Outcome::Unknown, detail);
        let write = self.write_event(caller, device, values.iter().cloned(), &result);
        let number = self.state.lock().add_sending(write);
        self.unsaved.notify_one();
        number
    }

    /// Waits for that note to reach the disk. A broken disk must not keep an operator from the
    /// plant, so the log then has to do.
    pub(crate) async fn wait_until_saved(&self, number: u64) {
        if self.wait_for_disk(|on_disk| on_disk.last_sending >= number).await {
            return;
        }
        let state = self.state.lock();
        if let Some(write) = state.sending.get(&number)
            && state.safe_ids.is_some()
        {
            tracing::warn!(
                service = write.service,
                origin = write.origin,
                user = write.user,
                device = write.device,
                values = describe(&write.values),
                "sending without a record on disk",
            );
        }
    }

    pub(super) fn record_as_interrupted(&self, number: u64) {
        let state = &mut *self.state.lock();
        if let Some(write) = state.sending.remove(&number) {
            self.shelve_write(state, Shelf::Sent, write);
        }
    }

    /// Records a write's outcome. `sending` is its number, if it was noted before.
    pub(crate) fn record_write(
        &self,
        caller: &Caller,
        device: &str,
        values: impl Iterator<Item = WrittenValue>,
        result: &WriteResult,
        was_sent: bool,
        sending: Option<u64>,
    ) {
        let state = &mut *self.state.lock();
        if sending.and_then(|number| state.sending.remove(&number)).is_some() {
            self.unsaved.notify_one();
        }
        let tally = &mut state.tally;
        *tally.counts.entry((caller.service, result.outcome.into())).or_default() += 1;
        let (shelf, is_admitted) = match result.outcome {
            _ if was_sent => (Shelf::Sent, true),
            Outcome::Confirmed | Outcome::Accepted => {
                (Shelf::Needless, tally.needless.allows(Instant::now()))
            }
            _ => (Shelf::Refused, tally.refused.allows(Instant::now())),
        };
        if !is_admitted {
            tally.skipped += 1;
            if shelf == Shelf::Refused {
                let why = "refused writes came too fast for each to be recorded";
                self.components.health(COMPONENT).lost(1, why);
            }
            return;
        }
        let skipped = std::mem::take(&mut tally.skipped);
        let write = WriteEvent { skipped, ..self.write_event(caller, device, values, result) };
        self.shelve_write(state, shelf, write);
    }

    /// An event that has no id yet.
    fn write_event(
        &self,
        caller: &Caller,
        device: &str,
        values: impl Iterator<Item = WrittenValue>,
        result: &WriteResult,
    ) -> WriteEvent {
        WriteEvent {
            id: 0,
            time: self.now(),
            service: caller.service.into(),
            origin: caller.origin.to_string(),
            user: caller.user.as_ref().map(ToString::to_string),
            device: cut(device),
            values: values.take(MOST_VALUES).collect(),
            outcome: result.outcome,
            detail: result.detail.clone(),
            skipped: 0,
        }
    }

    fn shelve_write(&self, state: &mut State, shelf: Shelf, write: WriteEvent) {
        let write = WriteEvent { id: self.next_id(state), ..write };
        log(&write);
        state.shelve(shelf, LoggedEvent::Write(write));
        self.unsaved.notify_one();
    }

    pub(crate) fn write_counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.state.lock().tally.counts.clone()
    }
}

fn describe(values: &[WrittenValue]) -> String {
    let pair = |WrittenValue { tag, old, new }: &WrittenValue| format!("{tag}: {old} -> {new}");
    values.iter().map(pair).collect::<Vec<_>>().join(", ")
}

/// Text from a caller is logged as a string field, which escapes line ends.
fn log(event: &WriteEvent) {
    tracing::info!(
        service = event.service,
        origin = event.origin,
        user = event.user,
        device = event.device,
        values = describe(&event.values),
        outcome = <&str>::from(event.outcome),
        detail = event.detail,
        skipped = Some(event.skipped).filter(|&count| count > 0),
        "write",
    );
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use a2gw_util::RateLimiter;
    use jiff::Timestamp;
    use serde_json::Value;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn refused_writes_neither_flood_the_record_nor_push_real_ones_out() {
        let (audit, caller) =
            (EventLog::new(Arc::new(Timestamp::now)), Caller::new("http", "here"));
        let record = |outcome, was_sent| {
            let value = WrittenValue::new("t", Value::Null, "x".repeat(5000).into());
            audit.record_write(
                &caller,
                "d",
                [value].into_iter(),
                &WriteResult::new(outcome, ""),
                was_sent,
                None,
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

        tokio::time::advance(RateLimiter::INTERVAL).await;
        (0..1000).for_each(|_| record(Outcome::Confirmed, false));
        record(Outcome::Forbidden, false);
        assert_eq!(writes().last().unwrap().outcome, Outcome::Forbidden);
    }
}
