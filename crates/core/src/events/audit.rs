//! The audit trail: records every write but those of heartbeats in the event log.

use std::collections::BTreeMap;

use super::class::EventClass;
use super::log::EventLog;
use super::state::State;
use super::write_event::{MAX_VALUES, truncate};
use crate::{Caller, LoggedEvent, Outcome, WriteEvent, WriteResult, WrittenValue};

impl EventLog {
    /// Records a write as in flight, just before it is sent. If the process dies before the outcome
    /// is known, the next run finds this record and logs the write as `unknown`.
    ///
    /// Returns the number that identifies the write until it has an outcome.
    pub(crate) fn record_as_in_flight(
        &self,
        caller: &Caller,
        device: &str,
        values: &[WrittenValue],
    ) -> u64 {
        let detail =
            "the gateway ended while this was being sent, so it may or may not have been applied";
        let result = WriteResult::new(Outcome::Unknown, detail);
        let write = self.write_event(caller, device, values.iter().cloned(), &result);
        let number = self.state().in_flight.add(write);
        self.request_save();
        number
    }

    /// Waits until the record of a write in flight is on disk. A broken disk must not stop an
    /// operator from controlling the plant, so if the record cannot be saved, this only puts a
    /// warning in the text log.
    pub(crate) async fn wait_until_saved(&self, number: u64) {
        if self.wait_for_disk(|on_disk| on_disk.last_in_flight >= number).await {
            return;
        }
        let state = self.state();
        if let Some(write) = state.in_flight.get(number)
            && state.ids.has_file()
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

    /// Records a write that was in flight when the last run ended.
    pub(super) fn record_as_interrupted(&self, number: u64) {
        let state = &mut *self.state();
        if let Some(write) = state.in_flight.remove(number) {
            self.append_write(state, EventClass::SentWrite, write);
        }
    }

    /// Records a write's outcome. `in_flight` is the number that
    /// [`record_as_in_flight`](Self::record_as_in_flight) returned, if that was called.
    pub(crate) fn record_write(
        &self,
        caller: &Caller,
        device: &str,
        values: impl Iterator<Item = WrittenValue>,
        result: &WriteResult,
        was_sent: bool,
        in_flight: Option<u64>,
    ) {
        let state = &mut *self.state();
        if in_flight.and_then(|number| state.in_flight.remove(number)).is_some() {
            self.request_save();
        }
        state.write_counter.count(caller.service, result.outcome);
        if caller.is_heartbeat {
            return;
        }
        let class = match result.outcome {
            _ if was_sent => EventClass::SentWrite,
            Outcome::Confirmed | Outcome::Accepted => EventClass::RedundantWrite,
            _ => EventClass::RefusedWrite,
        };
        if !state.write_counter.admit(class) {
            if class == EventClass::RefusedWrite {
                let why = "refused writes came too fast for each to be recorded";
                self.health().lost(1, why);
            }
            return;
        }
        let skipped = state.write_counter.take_skipped();
        let write = WriteEvent { skipped, ..self.write_event(caller, device, values, result) };
        self.append_write(state, class, write);
    }

    /// Builds a write's event, still without an id.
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
            device: truncate(device),
            values: values.take(MAX_VALUES).collect(),
            outcome: result.outcome,
            detail: result.detail.clone(),
            skipped: 0,
        }
    }

    fn append_write(&self, state: &mut State, class: EventClass, write: WriteEvent) {
        let write = WriteEvent { id: self.next_id(state), ..write };
        write_to_text_log(&write);
        state.record(class, LoggedEvent::Write(write));
        self.request_save();
    }

    pub(crate) fn write_counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.state().write_counter.by_service_and_outcome()
    }
}

fn describe(values: &[WrittenValue]) -> String {
    let pair = |WrittenValue { tag, old, new }: &WrittenValue| format!("{tag}: {old} -> {new}");
    values.iter().map(pair).collect::<Vec<_>>().join(", ")
}

/// Text from a caller goes in string fields, which escape line breaks, so it cannot forge a line.
fn write_to_text_log(event: &WriteEvent) {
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
        let (log, caller) = (EventLog::new(Arc::new(Timestamp::now)), Caller::new("http", "here"));
        let record = |outcome, was_sent| {
            let value = WrittenValue::new("t", Value::Null, "x".repeat(5000).into());
            log.record_write(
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
            log.events(0).into_iter().map(write).collect::<Vec<_>>()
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
        assert_eq!(log.write_counts()[&("http", "forbidden")], 6000);

        tokio::time::advance(RateLimiter::INTERVAL).await;
        (0..1000).for_each(|_| record(Outcome::Confirmed, false));
        record(Outcome::Forbidden, false);
        assert_eq!(writes().last().unwrap().outcome, Outcome::Forbidden);
    }
}
