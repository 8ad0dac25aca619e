//! Validates a caller's write, and queues it.

use std::collections::HashSet;
use std::sync::Arc;

use serde_json::Value;

use super::job::{Item, Job, size_of};
use super::ticket::Ticket;
use crate::driver::pack;
use crate::{Caller, Device, Input, Outcome, PendingWrite, Raw, Status, Tag};
use crate::{WriteResult, WrittenValue};

impl Device {
    /// Validates all the values, and queues them behind the port's earlier writes. If one of them
    /// is not valid, none is sent.
    pub fn write(&self, caller: &Caller, values: &[(&str, Input)]) -> PendingWrite {
        let context = self.port().queue().context();
        let caller = &caller.clone().allowing_for_pause(&context.pauses, context.write_timeout);
        let logged_values: Vec<_> =
            values.iter().map(|(name, input)| self.value_for_log(name, input)).collect();
        let queued = self.validate(caller, values).and_then(|frames| match frames.as_slice() {
            [] => {
                Err(WriteResult::new(Outcome::Accepted, "a pulse or an action acts only on true"))
            }
            _ => self.enqueue(caller, frames, &logged_values),
        });
        queued.unwrap_or_else(|unsent| {
            context.log.record_write(
                caller,
                self.name(),
                logged_values.into_iter(),
                &unsent,
                false,
                None,
            );
            PendingWrite::answered(unsent)
        })
    }

    fn value_for_log(&self, name: &str, input: &Input) -> WrittenValue {
        let new = match input {
            Input::Value(value) => value.clone(),
            Input::Raw(raw) => self.find_tag(name).map_or(Value::Null, |tag| tag.value(raw)),
        };
        WrittenValue::new(name, self.value_of(name).unwrap_or_default(), new)
    }

    /// `Err` is the result of a write that could not be queued.
    fn enqueue(
        &self,
        caller: &Caller,
        frames: Vec<Vec<Item>>,
        logged_values: &[WrittenValue],
    ) -> Result<PendingWrite, WriteResult> {
        let is_computed = frames.iter().flatten().any(|item| item.tag.is_computed());
        let queue = if is_computed { self.computed_writes() } else { self.port().queue() };
        let offline_because = || match self.status() {
            Status::Offline(detail) => Some(detail).filter(|_| !is_computed),
            Status::Waiting | Status::Online => None,
        };
        let reservation = queue.reserve(caller, offline_because)?;
        let context = Arc::clone(queue.context());
        let (ticket, result) =
            Ticket::new(context, self.name(), caller, logged_values, size_of(&frames));
        reservation.fill(Job::new(Arc::clone(&ticket), self.station(), frames));
        Ok(PendingWrite::queued(result, Arc::clone(queue), ticket))
    }

    /// Converts the values, and packs them into frames. `Err` is the result of an invalid write.
    fn validate(
        &self,
        caller: &Caller,
        values: &[(&str, Input)],
    ) -> Result<Vec<Vec<Item>>, WriteResult> {
        let invalid = |detail: String| WriteResult::new(Outcome::Invalid, detail);
        caller.check()?;
        // All permissions are checked before any value, which is the order of Modbus's exceptions.
        let mut targets = Vec::new();
        let mut seen = HashSet::new();
        for (name, input) in values {
            let tag = self.tag(name).map_err(invalid)?;
            if !seen.insert(name) {
                return Err(invalid(format!("`{name}` is given twice; give each tag once")));
            }
            let cost = tag.write_cost.filter(|_| tag.options().writable || caller.privileged);
            targets.push((tag, cost.ok_or_else(|| not_writable(tag))?, input));
        }
        let mut items = Vec::new();
        for (tag, cost, input) in targets {
            let raw = tag
                .options()
                .raw(tag.kind(), input)
                .map_err(|why| invalid(format!("`{}`: {why}", tag.name())))?;
            if !tag.is_button() || raw == Raw::Bit(true) {
                items.push((Item { tag: Arc::clone(tag), raw }, cost));
            }
        }
        if let Some((item, _)) = items.iter().find(|(item, _)| item.tag.address().is_empty())
            && items.len() > 1
        {
            let name = item.tag.name();
            return Err(invalid(format!(
                "`{name}` has no address; write it in a request of its own"
            )));
        }
        let mut presses = items.iter().map(|(item, _)| item).filter(|item| item.is_press());
        if let Some(press) = presses.find(|press| self.is_pulsing(&press.tag)) {
            return Err(still_pulsing(&press.tag));
        }
        let frames = pack(items, self.port().line_model().capacity);
        match frames.as_slice() {
            [] if values.is_empty() => {
                Err(invalid("there is nothing to write; give at least one tag".into()))
            }
            [_, next, ..] if !caller.may_split => Err(invalid(format!(
                "these values do not fit one frame; send those from `{}` on in another request",
                next[0].tag.name()
            ))),
            _ => Ok(frames),
        }
    }
}

pub(crate) fn still_pulsing(tag: &Tag) -> WriteResult {
    let detail = format!("not sent: the last pulse of `{}` has not been released yet", tag.name());
    WriteResult::new(Outcome::Throttled, detail)
}

fn not_writable(tag: &Tag) -> WriteResult {
    let why = match tag.is_computed() {
        true => "the gateway computes it, and only a total with `writable = true` can be set",
        false => "a tag needs `writable = true` in the configuration",
    };
    let detail = format!("`{}` is not writable; {why}", tag.name());
    WriteResult::new(Outcome::Forbidden, detail)
}
