use crate::Gateway;

/// How far a service has delivered the alarm events. The position is saved with the event log.
///
/// The log keeps each alarm's latest events until the cursor has passed them. Undelivered events
/// that it has to evict count as losses of the component that opened the cursor. A gateway has only
/// one cursor, so only one service may use it.
pub struct AlarmCursor {
    gateway: Gateway,
}

impl AlarmCursor {
    /// Opens the cursor for the service that reports its health as `component`. It resumes at its
    /// saved position. If it has none, it starts after the events so far.
    pub fn open(gateway: &Gateway, component: &'static str) -> Self {
        let log = gateway.log();
        log.set_cursor_owner(component);
        let state = &mut *log.state();
        if state.events.cursor().is_none() {
            state.events.set_cursor(state.ids.last());
        }
        log.request_save();
        Self { gateway: gateway.clone() }
    }

    /// The id of the last event that was delivered.
    pub fn position(&self) -> u64 {
        self.gateway.log().state().events.cursor().unwrap_or_default()
    }

    /// Marks the events up to `id` as delivered.
    pub fn advance(&self, id: u64) {
        let log = self.gateway.log();
        log.state().events.set_cursor(id);
        log.request_save();
    }
}
