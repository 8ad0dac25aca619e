//! What services can ask of the event log.

use tokio::sync::watch;

use crate::{Alarm, AlarmEvent, Gateway, LoggedEvent};

impl Gateway {
    /// The latest events whose id is above `after`, oldest first.
    pub fn events(&self, after: u64) -> Vec<LoggedEvent> {
        self.log().events(after)
    }

    /// Those of them that are about alarms.
    pub fn alarm_events(&self, after: u64) -> Vec<AlarmEvent> {
        let state = self.log().state.lock();
        let about_alarms = state.events(after).into_iter().filter_map(|(_, event)| match event {
            LoggedEvent::Alarm(event) => Some(event.clone()),
            _ => None,
        });
        about_alarms.collect()
    }

    /// The alarms that are active or not acknowledged, by id.
    pub fn alarms(&self) -> Vec<Alarm> {
        self.log().state.lock().alarms.values().cloned().collect()
    }

    /// Changes with the alarms. No alarm event has a higher id than its value.
    pub fn alarm_news(&self) -> watch::Receiver<u64> {
        self.log().alarm_news.subscribe()
    }

    /// The last event that the webhook has taken. At first, that is whatever has happened so far.
    pub fn notified(&self) -> u64 {
        let state = &mut *self.log().state.lock();
        self.log().unsaved.notify_one();
        *state.notified.get_or_insert(state.last_id)
    }

    /// Moves that position on.
    pub fn set_notified(&self, id: u64) {
        self.log().state.lock().notified = Some(id);
        self.log().unsaved.notify_one();
    }
}
