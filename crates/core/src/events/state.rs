use super::alarm_list::AlarmList;
use super::buffer::EventBuffer;
use super::class::EventClass;
use super::ids::EventIds;
use super::in_flight::InFlightWrites;
use super::write_counter::WriteCounter;
use crate::{AlarmEvent, LoggedEvent};

/// The parts of the event log, which change together under one lock.
#[derive(Default)]
pub(super) struct State {
    pub(super) ids: EventIds,
    pub(super) events: EventBuffer,
    pub(super) alarms: AlarmList,
    pub(super) in_flight: InFlightWrites,
    pub(super) write_counter: WriteCounter,
}

impl State {
    /// Adds the newest event. Returns how many undelivered alarm events were evicted to make room.
    pub(super) fn record(&mut self, class: EventClass, event: LoggedEvent) -> u64 {
        self.ids.mark_taken(event.id());
        if let LoggedEvent::Alarm(AlarmEvent { alarm, .. }) = &event {
            self.alarms.update(alarm);
        }
        self.events.push(class, event)
    }
}
