//! The one write path: permission, type, range and scaling, then the port's queue.

mod caller;
mod limit;
mod outcome;
mod pending;
mod queue;
mod ticket;

use std::collections::HashSet;
use std::sync::Arc;

use serde_json::Value;

pub use caller::Caller;
pub(crate) use caller::LONGEST_BACKLOG;
pub(crate) use limit::Allowances;
pub use limit::WriteLimit;
pub use outcome::{Outcome, WriteResult};
pub use pending::PendingWrite;
pub(crate) use queue::{Item, Job, Queue, RELOADING, STOPPING, not_sent};

use crate::driver::pack;
use crate::{Device, Input, Raw, Tag, WrittenValue};

impl Device {
    /// Checks all the values, and queues them behind the writes that were asked for before.
    /// If one fails its check, none is sent.
    pub fn write(&self, caller: &Caller, values: &[(&str, Input)]) -> PendingWrite {
        let queue = &self.port().queue;
        let caller = &caller.clone().allowing_for_pause(&queue.pauses, queue.timeout);
        let record: Vec<_> =
            values.iter().map(|(name, input)| self.for_the_record(name, input)).collect();
        let pushed = self.check(caller, values).and_then(|frames| match frames.as_slice() {
            [] => Err(WriteResult::new(Outcome::Accepted, "a pulse acts only on true")),
            _ => queue.push(self, caller, frames, &record),
        });
        pushed.unwrap_or_else(|unsent| {
            queue.audit.record_write(caller, self.name(), record.into_iter(), &unsent, false, None);
            PendingWrite::answered(unsent)
        })
    }

    fn for_the_record(&self, name: &str, input: &Input) -> WrittenValue {
        let tag = self.find_tag(name);
        let new = match input {
            Input::Value(value) => value.clone(),
            Input::Raw(raw) => tag.map_or(Value::Null, |tag| tag.value(raw)),
        };
        WrittenValue::new(name, tag.map_or(Value::Null, |tag| self.sample(tag).value()), new)
    }

    fn check(
        &self,
        caller: &Caller,
        values: &[(&str, Input)],
    ) -> Result<Vec<Vec<Item>>, WriteResult> {
        let invalid = |detail: String| WriteResult::new(Outcome::Invalid, detail);
        caller.refusal().map_or(Ok(()), Err)?;
        // Every permission comes before any value, as Modbus ranks its exceptions.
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
            if tag.options().pulse.is_none() || raw == Raw::Bit(true) {
                items.push((Item { tag: Arc::clone(tag), raw }, cost));
            }
        }
        let mut presses =
            items.iter().map(|(item, _)| &item.tag).filter(|t| t.options().pulse.is_some());
        if let Some(tag) = presses.find(|tag| self.is_pulsing(tag)) {
            return Err(still_pulsing(tag));
        }
        let frames = pack(items, self.port().line.capacity);
        match frames.as_slice() {
            [] if values.is_empty() => {
                Err(invalid("there is nothing to write; give at least one tag".into()))
            }
            [_, next, ..] if !caller.splits => Err(invalid(format!(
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
    let detail = format!(
        "`{}` is not writable; a tag needs `writable = true` in the configuration",
        tag.name()
    );
    WriteResult::new(Outcome::Forbidden, detail)
}
