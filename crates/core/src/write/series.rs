//! One command that takes many writes, such as a restore of a device's settings.

use std::sync::Arc;

use serde_json::Value;
use tokio::sync::OwnedMutexGuard;
use tokio::time::Instant;

use crate::{Caller, Device, Input, Outcome, PendingWrite, Tag, WriteResult};

/// Writes that are queued one after another, so that each has the port's whole `write_timeout`,
/// and polls and other callers get their turns in between. A device has one series at a time.
#[derive(Debug)]
pub struct WriteSeries {
    device: Arc<Device>,
    caller: Caller,
    began: Instant,
    _turn: OwnedMutexGuard<()>,
}

impl WriteSeries {
    /// Call this as soon as the command has arrived. `Err` is the result of a command that is
    /// refused, and has not been logged.
    pub fn begin(device: Arc<Device>, caller: Caller) -> Result<Self, WriteResult> {
        let context = device.port().queue().context();
        let caller = caller.allowing_for_pause(&context.pauses, context.write_timeout);
        caller.check()?;
        let turn = Arc::clone(&device.series_turn).try_lock_owned().map_err(|_| {
            let detail = "not sent: a restore of this device is in progress; wait for its end";
            WriteResult::new(Outcome::Throttled, detail)
        })?;
        Ok(Self { device, caller, began: Instant::now(), _turn: turn })
    }

    /// Finds a `write_limit` that would stop the series partway.
    pub fn check_limits<'a>(
        &self,
        tags: impl IntoIterator<Item = &'a Tag>,
    ) -> Result<(), WriteResult> {
        self.device.recent_writes().check_limits(tags)
    }

    /// Queues the next write, as [`Device::write`] does.
    pub fn write(&self, tag: &Tag, value: Value) -> PendingWrite {
        const FROZEN: &str = "not sent: the gateway was frozen, so it would come too late";
        let mut caller = self.caller.clone();
        // The write itself is new, and so would not count as late.
        if self.device.port().queue().context().pauses.any_since(self.began) {
            caller = caller.expiring(self.began, FROZEN);
        }
        self.device.write(&caller, &[(tag.name(), Input::Value(value))])
    }
}
