//! The audit trail of the configuration's editor.

use super::class::EventClass;
use super::write_event::truncate;
use crate::{Caller, ConfigEvent, Gateway, LoggedEvent};

/// An event names this many keys, and counts the rest.
const MAX_KEYS: usize = 100;

/// Plumbing for the editor. This is not public API.
impl Gateway {
    /// Records that `caller` has saved the configuration.
    #[doc(hidden)]
    pub fn record_saved_config(&self, caller: &Caller, keys: &[String]) {
        let mut named: Vec<_> = keys.iter().take(MAX_KEYS).map(|key| truncate(key)).collect();
        if keys.len() > MAX_KEYS {
            named.push(format!("and {} more", keys.len() - MAX_KEYS));
        }
        self.record_config(EventClass::SavedConfig, caller, named, None);
    }

    /// Records that an attempt to save has been refused, or has failed. It counts towards the
    /// limits of refused writes, so that a flood of attempts cannot push a saved one out.
    #[doc(hidden)]
    pub fn record_refused_config(&self, caller: &Caller, why: &str) {
        if self.log().state().write_counter.admit(EventClass::RefusedWrite) {
            self.record_config(EventClass::RefusedWrite, caller, Vec::new(), Some(truncate(why)));
        } else {
            self.log().health().lost(1, "refused edits came too fast for each to be recorded");
        }
    }

    fn record_config(
        &self,
        class: EventClass,
        caller: &Caller,
        keys: Vec<String>,
        detail: Option<String>,
    ) {
        let (log, saved) = (self.log(), class == EventClass::SavedConfig);
        let (origin, user) = (caller.origin.to_string(), caller.user().map(ToString::to_string));
        tracing::info!(origin, user, saved, keys = keys.join(", "), detail, "configuration");
        let mut state = log.state();
        let id = log.next_id(&state);
        let event = ConfigEvent { id, time: log.now(), origin, user, saved, keys, detail };
        state.record(class, LoggedEvent::Config(event));
        log.request_save();
    }
}
