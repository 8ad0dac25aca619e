//! The event log in memory, which all tasks share.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::state::{Shelf, State};
use crate::alarm::Source;
use crate::health::Components;
use crate::wall_clock::WallClock;
use crate::{Alarm, AlarmChange, AlarmEvent, LoggedEvent, MessageEvent};

/// The name under which the log reports its health.
pub(super) const COMPONENT: &str = "events";
const LONGEST_DISK_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct EventLog {
    pub(crate) wall_clock: WallClock,
    pub(crate) components: Components,
    pub(super) state: Mutex<State>,
    /// The id of the latest alarm event.
    pub(super) alarm_news: watch::Sender<u64>,
    pub(super) unsaved: Notify,
    /// `None` while waiting for the disk is of no use.
    pub(super) on_disk: watch::Sender<Option<OnDisk>>,
}

/// The last event, and the last write on its way, that the file has.
#[derive(Clone, Copy)]
pub(super) struct OnDisk {
    pub(super) last_id: u64,
    pub(super) last_sending: u64,
}

impl std::fmt::Debug for EventLog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("EventLog")
    }
}

impl EventLog {
    pub(crate) fn new(wall_clock: WallClock) -> Self {
        let (state, alarm_news, unsaved, on_disk) = Default::default();
        let components = Components::new(Arc::clone(&wall_clock));
        Self { wall_clock, components, state, alarm_news, unsaved, on_disk }
    }

    pub(super) fn now(&self) -> String {
        format!("{:.3}", (self.wall_clock)())
    }

    pub(super) fn next_id(&self, state: &State) -> u64 {
        state.next_id((self.wall_clock)())
    }

    /// Returns false if the disk has failed, or takes too long.
    pub(super) async fn wait_for_disk(&self, has_enough: impl Fn(OnDisk) -> bool) -> bool {
        let mut on_disk = self.on_disk.subscribe();
        let waiting = on_disk.wait_for(|on_disk| on_disk.is_none_or(&has_enough));
        if timeout(LONGEST_DISK_WAIT, waiting).await.is_err() {
            self.on_disk.send_replace(None);
            let detail =
                "the disk of `data_dir` does not respond, so writes do not wait for their record";
            self.components.health(COMPONENT).failing(detail);
        }
        self.on_disk.borrow().is_some_and(has_enough)
    }

    pub(super) fn events(&self, after: u64) -> Vec<LoggedEvent> {
        self.state.lock().events(after).into_iter().map(|(_, event)| event.clone()).collect()
    }

    pub(crate) fn record_message(&self, device: &str, text: &str, detail: Option<String>) {
        tracing::info!(device, text, detail, "message");
        let (mut state, time) = (self.state.lock(), self.now());
        let event = MessageEvent {
            id: self.next_id(&state),
            time,
            device: device.into(),
            text: text.into(),
            detail,
        };
        state.shelve(Shelf::Messages, LoggedEvent::Message(event));
        self.unsaved.notify_one();
    }

    /// Records what `edit` makes of the listed alarm with this id, and returns the alarm.
    /// `edit` is given the time, and returns `None` to leave things as they are.
    pub(crate) fn change_alarm(
        &self,
        id: &str,
        change: AlarmChange,
        edit: impl FnOnce(Option<Alarm>, &str) -> Option<Alarm>,
    ) -> Option<Alarm> {
        let (mut state, time) = (self.state.lock(), self.now());
        let listed = state.alarms.get(id).cloned();
        let Some(alarm) = edit(listed.clone(), &time) else { return listed };
        let event = AlarmEvent { id: self.next_id(&state), time, change, alarm: alarm.clone() };
        event.log();
        let unposted = state.shelve(Shelf::Alarms, LoggedEvent::Alarm(event));
        if let Some(webhook) = self.components.find("webhook") {
            webhook.lost(
                unposted,
                "alarm events were pushed out by newer ones before they could be posted",
            );
        }
        if !state.alarms.contains_key(id) {
            state.sources.remove(id);
        }
        self.alarm_news.send_replace(state.last_id);
        self.unsaved.notify_one();
        Some(alarm)
    }

    /// What a listed alarm was raised for. Format 1 did not store that.
    pub(crate) fn alarm_source(&self, id: &str) -> Option<Source> {
        self.state.lock().sources.get(id).cloned()
    }

    pub(crate) fn set_alarm_source(&self, id: &str, source: Source) {
        self.state.lock().sources.insert(id.into(), source);
        self.unsaved.notify_one();
    }
}
