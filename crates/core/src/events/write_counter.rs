use std::collections::BTreeMap;

use a2gw_util::RateLimiter;
use tokio::time::Instant;

use super::class::EventClass;
use crate::Outcome;

/// Counts all writes since the start, and limits the rate at which writes that sent nothing are
/// recorded.
#[derive(Default)]
pub(super) struct WriteCounter {
    by_service_and_outcome: BTreeMap<(&'static str, &'static str), u64>,
    refused_limiter: RateLimiter,
    redundant_limiter: RateLimiter,
    skipped: u64,
}

impl WriteCounter {
    pub(super) fn count(&mut self, service: &'static str, outcome: Outcome) {
        *self.by_service_and_outcome.entry((service, outcome.into())).or_default() += 1;
    }

    pub(super) fn by_service_and_outcome(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.by_service_and_outcome.clone()
    }

    /// Whether a write of this class may be recorded. If not, it counts as skipped.
    pub(super) fn admit(&mut self, class: EventClass) -> bool {
        let is_admitted = match class {
            EventClass::RefusedWrite => self.refused_limiter.allows(Instant::now()),
            EventClass::RedundantWrite => self.redundant_limiter.allows(Instant::now()),
            EventClass::SentWrite
            | EventClass::Alarm
            | EventClass::Message
            | EventClass::SavedConfig => true,
        };
        self.skipped += u64::from(!is_admitted);
        is_admitted
    }

    /// How many writes have been skipped since the last call.
    pub(super) fn take_skipped(&mut self) -> u64 {
        std::mem::take(&mut self.skipped)
    }
}
