//! The latest writes and alarms, in one sequence, and the alarms that stand now.

mod audit;
mod format;
mod journal;
mod keeper;
mod state;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use utoipa::ToSchema;

pub use audit::{WriteEvent, WrittenValue};
use state::{Shelf, State};

use crate::alarm::Source;
use crate::health::Components;
use crate::wall_clock::WallClock;
use crate::{Alarm, AlarmChange, AlarmEvent, Gateway};

/// The name under which the log reports its health.
const COMPONENT: &str = "events";
const LONGEST_DISK_WAIT: Duration = Duration::from_secs(1);

/// One entry of the event log.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum LoggedEvent {
    /// A write has ended.
    Write(WriteEvent),
    /// An alarm was raised, cleared or acknowledged.
    Alarm(AlarmEvent),
    /// A controller has sent a message.
    Message(MessageEvent),
}

/// A text from a controller, such as an SMS.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessageEvent {
    /// Higher than that of any earlier event.
    pub id: u64,
    /// When it was taken in.
    #[schema(format = DateTime)]
    pub time: String,
    /// Its sender.
    pub device: String,
    /// What it says.
    pub text: String,
    /// What the gateway has made of it, where that is not plain.
    pub detail: Option<String>,
}

impl LoggedEvent {
    /// Its place in the log.
    pub fn id(&self) -> u64 {
        match self {
            Self::Write(WriteEvent { id, .. })
            | Self::Alarm(AlarmEvent { id, .. })
            | Self::Message(MessageEvent { id, .. }) => *id,
        }
    }
}

pub(crate) struct EventLog {
    pub(crate) wall_clock: WallClock,
    pub(crate) components: Components,
    state: Mutex<State>,
    /// The id of the latest alarm event.
    alarm_news: watch::Sender<u64>,
    unsaved: Notify,
    /// `None` while waiting for the disk is of no use.
    on_disk: watch::Sender<Option<OnDisk>>,
}

/// The last event, and the last write on its way, that the file has.
#[derive(Clone, Copy)]
struct OnDisk {
    last_id: u64,
    last_sending: u64,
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

    fn now(&self) -> String {
        format!("{:.3}", (self.wall_clock)())
    }

    fn next_id(&self, state: &State) -> u64 {
        state.next_id((self.wall_clock)())
    }

    /// Returns false if the disk has failed, or takes too long.
    async fn wait_for_disk(&self, has_enough: impl Fn(OnDisk) -> bool) -> bool {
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

    fn events(&self, after: u64) -> Vec<LoggedEvent> {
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
