//! What services can ask of the event log.

use tokio::sync::watch;

use super::Bookmark;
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
            LoggedEvent::Write(_) | LoggedEvent::Message(_) | LoggedEvent::Config(_) => None,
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

/// Plumbing for the services. This is not public API.
impl Gateway {
    /// The bookmark of the component with this name. A new one starts after the events so far.
    #[doc(hidden)]
    pub fn open_bookmark(&self, component: &str) -> Bookmark {
        let state = &mut *self.log().state();
        let new = Bookmark { done: state.ids.last(), ..Bookmark::default() };
        self.log().request_save();
        state.events.bookmarks.entry(component.into()).or_insert(new).clone()
    }

    #[doc(hidden)]
    pub fn move_bookmark(&self, component: &str, bookmark: Bookmark) {
        self.log().state().events.bookmarks.insert(component.into(), bookmark);
        self.log().request_save();
    }

    /// Drops the bookmarks of the components that are not wanted, and returns them.
    #[doc(hidden)]
    pub fn drop_bookmarks(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<(String, Bookmark)> {
        let bookmarks = &mut self.log().state().events.bookmarks;
        let dropped: Vec<_> = bookmarks.extract_if(.., |name, _| !is_wanted(name)).collect();
        if !dropped.is_empty() {
            self.log().request_save();
        }
        dropped
    }
}
