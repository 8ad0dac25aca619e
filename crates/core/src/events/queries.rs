//! What services can ask of the event log.

use tokio::sync::watch;

use crate::{Alarm, AlarmEvent, Gateway, LoggedEvent};

impl Gateway {
    /// The latest events whose id is above `after`, oldest first.
    pub fn events(&self, after: u64) -> Vec<LoggedEvent> {
        self.log().events(after)
    }

    /// Like [`events`](Self::events), but only the alarm events.
    pub fn alarm_events(&self, after: u64) -> Vec<AlarmEvent> {
        let state = self.log().state();
        let events = state.events.after(after).into_iter();
        let alarm_events = events.filter_map(|(_, event)| match event {
            LoggedEvent::Alarm(event) => Some(event.clone()),
            LoggedEvent::Write(_) | LoggedEvent::Message(_) => None,
        });
        alarm_events.collect()
    }

    /// The alarms that are active or unacknowledged, sorted by id.
    pub fn alarms(&self) -> Vec<Alarm> {
        self.log().state().alarms.to_vec()
    }

    /// A channel that is updated whenever an alarm changes. No alarm event has a higher id than the
    /// channel's value.
    pub fn alarm_updates(&self) -> watch::Receiver<u64> {
        self.log().alarm_updates()
    }
}
