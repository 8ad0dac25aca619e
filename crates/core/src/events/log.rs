//! The event log in memory, which all tasks share.

use std::{sync::Arc, time::Duration};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::class::EventClass;
use super::state::State;
use crate::alarm::AlarmSource;
use crate::health::{Components, Health};
use crate::wall_clock::WallClock;
use crate::{Alarm, AlarmChange, AlarmEvent, LoggedEvent, MessageEvent};

/// The name under which the log reports its health.
const COMPONENT: &str = "events";
const MAX_DISK_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct EventLog {
    pub(crate) wall_clock: WallClock,
    pub(crate) components: Components,
    state: Mutex<State>,
    /// The component that has opened the alarm cursor in this run.
    cursor_owner: Mutex<Option<&'static str>>,
    /// No alarm event has a higher id than this.
    alarm_updates: watch::Sender<u64>,
    save_request: Notify,
    /// `None` while there is no file, or the disk is failing. Nothing waits for the disk then.
    on_disk: watch::Sender<Option<OnDisk>>,
}

/// How far the file has been written.
#[derive(Clone, Copy, Default)]
pub(super) struct OnDisk {
    /// The id of the last event.
    pub(super) last_id: u64,
    /// The number of the last write that was recorded as in flight.
    pub(super) last_in_flight: u64,
}

impl std::fmt::Debug for EventLog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("EventLog")
    }
}

impl EventLog {
    pub(crate) fn new(wall_clock: WallClock) -> Self {
        Self {
            components: Components::new(Arc::clone(&wall_clock)),
            wall_clock,
            state: Mutex::default(),
            cursor_owner: Mutex::default(),
            alarm_updates: watch::Sender::default(),
            save_request: Notify::new(),
            on_disk: watch::Sender::default(),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub(super) fn health(&self) -> Arc<Health> {
        self.components.health(COMPONENT)
    }

    /// The current time, as an event shows it.
    pub(super) fn now(&self) -> String {
        format!("{:.3}", (self.wall_clock)())
    }

    pub(super) fn next_id(&self, state: &State) -> u64 {
        state.ids.next((self.wall_clock)())
    }

    pub(super) fn events(&self, after: u64) -> Vec<LoggedEvent> {
        self.state().events.after(after).into_iter().map(|(_, event)| event.clone()).collect()
    }

    pub(crate) fn record_message(&self, device: &str, text: &str, detail: Option<String>) {
        tracing::info!(device, text, detail, "message");
        let mut state = self.state();
        let event = MessageEvent {
            time: self.now(),
            id: self.next_id(&state),
            device: device.into(),
            text: text.into(),
            detail,
        };
        state.record(EventClass::Message, LoggedEvent::Message(event));
        self.request_save();
    }
}

/// Alarms.
impl EventLog {
    /// Changes the alarm with this id, records that as an event, and returns the alarm.
    ///
    /// `edit` is given the listed alarm, if any, and the time. It returns the alarm's new state, or
    /// `None` to change nothing.
    pub(crate) fn change_alarm(
        &self,
        id: &str,
        change: AlarmChange,
        edit: impl FnOnce(Option<Alarm>, &str) -> Option<Alarm>,
    ) -> Option<Alarm> {
        let mut state = self.state();
        let time = self.now();
        let listed = state.alarms.get(id).cloned();
        let Some(alarm) = edit(listed.clone(), &time) else { return listed };
        let event = AlarmEvent { id: self.next_id(&state), time, change, alarm: alarm.clone() };
        event.log();
        let evicted = state.record(EventClass::Alarm, LoggedEvent::Alarm(event));
        if let Some(owner) = self.cursor_owner() {
            let why = "alarm events were pushed out by newer ones before they could be posted";
            owner.lost(evicted, why);
        }
        state.alarms.drop_source_if_unlisted(id);
        self.announce_alarms(&state);
        self.request_save();
        Some(alarm)
    }

    /// A listed alarm's source. `None` if the alarm comes from a file in format 1, which stored no
    /// sources.
    pub(crate) fn alarm_source(&self, id: &str) -> Option<AlarmSource> {
        self.state().alarms.sources().get(id).cloned()
    }

    pub(crate) fn set_alarm_source(&self, id: &str, source: AlarmSource) {
        self.state().alarms.set_source(id.into(), source);
        self.request_save();
    }

    pub(super) fn announce_alarms(&self, state: &State) {
        self.alarm_updates.send_replace(state.ids.last());
    }

    pub(super) fn alarm_updates(&self) -> watch::Receiver<u64> {
        self.alarm_updates.subscribe()
    }

    pub(super) fn set_cursor_owner(&self, component: &'static str) {
        *self.cursor_owner.lock() = Some(component);
    }

    /// The health of the component that has opened the alarm cursor, as long as that component is
    /// configured.
    pub(super) fn cursor_owner(&self) -> Option<Arc<Health>> {
        let component = (*self.cursor_owner.lock())?;
        self.components.find(component)
    }
}

/// Signals to and from the file's writer.
impl EventLog {
    pub(super) fn request_save(&self) {
        self.save_request.notify_one();
    }

    pub(super) async fn save_requested(&self) {
        self.save_request.notified().await;
    }

    /// Publishes how far the file has been written, or with `None` that the disk is failing.
    pub(super) fn set_on_disk(&self, on_disk: Option<OnDisk>) {
        self.on_disk.send_replace(on_disk);
    }

    /// Waits until `is_enough` holds for the file. Returns false if there is no file, or if the disk
    /// has failed or takes too long.
    pub(super) async fn wait_for_disk(&self, is_enough: impl Fn(OnDisk) -> bool) -> bool {
        let mut on_disk = self.on_disk.subscribe();
        let waiting = on_disk.wait_for(|on_disk| on_disk.is_none_or(&is_enough));
        if timeout(MAX_DISK_WAIT, waiting).await.is_err() {
            self.set_on_disk(None);
            let detail =
                "the disk of `data_dir` does not respond, so writes do not wait for their record";
            self.health().failing(detail);
        }
        self.on_disk.borrow().is_some_and(is_enough)
    }
}
