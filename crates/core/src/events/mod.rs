//! The latest writes and alarms, in one sequence, and the alarms that stand now.

mod audit;
mod file;

use std::collections::{BTreeMap, VecDeque};

use jiff::Timestamp;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use utoipa::ToSchema;

pub use audit::{WriteEvent, WrittenValue};

use crate::{Alarm, AlarmChange, AlarmEvent, Gateway};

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
    /// Counts up from 1 with each event.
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

/// Each kind of event has its own room, so that a flood of one never pushes out another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shelf {
    Sent,
    Refused,
    /// Writes that succeeded with nothing to send, as an HMI's cyclic ones do.
    Needless,
    Alarms,
    Messages,
}

impl Shelf {
    fn room(self) -> usize {
        match self {
            Self::Sent | Self::Alarms => 1000,
            Self::Refused | Self::Needless | Self::Messages => 200,
        }
    }
}

pub(crate) struct EventLog {
    pub(crate) wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    state: Mutex<State>,
    /// The id of the latest alarm event.
    alarm_news: watch::Sender<u64>,
    unsaved: Notify,
}

#[derive(Default)]
struct State {
    last_id: u64,
    shelves: BTreeMap<Shelf, VecDeque<LoggedEvent>>,
    alarms: BTreeMap<String, Alarm>,
    /// The last event that the webhook has taken.
    notified: Option<u64>,
    tally: audit::Tally,
}

impl State {
    fn shelve(&mut self, shelf: Shelf, event: LoggedEvent) {
        self.last_id = self.last_id.max(event.id());
        if let LoggedEvent::Alarm(AlarmEvent { alarm, .. }) = &event {
            if alarm.active || !alarm.acknowledged {
                self.alarms.insert(alarm.id.clone(), alarm.clone());
            } else {
                self.alarms.remove(&alarm.id);
            }
        }
        let events = self.shelves.entry(shelf).or_default();
        if events.len() == shelf.room() {
            events.pop_front();
        }
        events.push_back(event);
    }

    /// Oldest first.
    fn events(&self, after: u64) -> Vec<(Shelf, &LoggedEvent)> {
        let newer = self.shelves.iter().flat_map(|(&shelf, events)| {
            events.iter().rev().take_while(|event| event.id() > after).map(move |e| (shelf, e))
        });
        let mut newer: Vec<_> = newer.collect();
        newer.sort_by_key(|(_, event)| event.id());
        newer
    }
}

impl std::fmt::Debug for EventLog {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("EventLog")
    }
}

impl EventLog {
    pub(crate) fn new(wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>) -> Self {
        let (state, alarm_news, unsaved) = Default::default();
        Self { wall_clock, state, alarm_news, unsaved }
    }

    fn now(&self) -> String {
        format!("{:.3}", (self.wall_clock)())
    }

    fn events(&self, after: u64) -> Vec<LoggedEvent> {
        self.state.lock().events(after).into_iter().map(|(_, event)| event.clone()).collect()
    }

    pub(crate) fn record_message(&self, device: &str, text: &str, detail: Option<String>) {
        tracing::info!(device, text, detail, "message");
        let (mut state, time) = (self.state.lock(), self.now());
        let event = MessageEvent {
            id: state.last_id + 1,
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
        let event = AlarmEvent { id: state.last_id + 1, time, change, alarm: alarm.clone() };
        event.log();
        state.shelve(Shelf::Alarms, LoggedEvent::Alarm(event));
        self.alarm_news.send_replace(state.last_id);
        self.unsaved.notify_one();
        Some(alarm)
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
