//! Publishes the discovery messages, in an order that leaves Home Assistant with the right entities.
//!
//! An entity's id comes from its name, and gets a `_2` if it is taken. So where a device has lost
//! entities, as it does when a tag is renamed, its new ones are withheld until the old ones are gone.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use a2gw_core::{Change, Device, Gateway, Name, Sample};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::discovery::{Discovery, Entities};
use crate::client::{Message, Outbox};
use crate::topics::Topics;

/// The time that Home Assistant is given to act on a message before the next depends on it.
const SETTLE_TIME: Duration = Duration::from_secs(1);
/// How many removed entities are remembered.
const MAX_REMOVED: usize = 10_000;

/// The entities that Home Assistant may know, by device. This outlives the process.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Announced {
    pub(crate) entities: BTreeMap<String, Entities>,
    /// Those that have been removed since Home Assistant last connected. It may have missed that.
    #[serde(default)]
    removed: BTreeMap<String, Entities>,
}

pub(crate) struct Announcer<'a> {
    topics: Topics<'a>,
    gateway: &'a Gateway,
    state: Mutex<State>,
    /// Notified after each message that may have added entities.
    pub(crate) has_announced: Notify,
}

#[derive(Default)]
struct State {
    announced: Announced,
    has_unsaved_changes: bool,
    /// Whether Home Assistant has published `offline`, and not yet `online`.
    is_away: bool,
    /// The devices whose new entities are being withheld.
    withheld: BTreeSet<String>,
    /// For each device, the tags that have been announced with wider limits than their own.
    widened: BTreeMap<Name, BTreeSet<Name>>,
}

impl<'a> Announcer<'a> {
    pub(crate) fn new(topics: Topics<'a>, gateway: &'a Gateway) -> Self {
        Self { topics, gateway, state: Mutex::default(), has_announced: Notify::new() }
    }

    /// Adds what an earlier run has announced.
    pub(crate) fn adopt(&self, earlier: Announced) {
        let state = &mut *self.state.lock();
        for (device, mut entities) in earlier.entities {
            state.announced.entities.entry(device).or_default().append(&mut entities);
        }
        state.announced.removed.extend(earlier.removed);
    }

    /// Calls `save` with what has been announced.
    pub(crate) fn record<T>(&self, save: impl FnOnce(&Announced) -> T) -> T {
        save(&self.state.lock().announced)
    }

    /// Whether the [record](Self::record) has changed since the last call.
    pub(crate) fn take_has_changed(&self) -> bool {
        std::mem::take(&mut self.state.lock().has_unsaved_changes)
    }

    pub(crate) fn set_away(&self, is_away: bool) {
        self.state.lock().is_away = is_away;
    }

    /// The devices that the caller now has to [`announce`](Self::announce), to renew them all.
    pub(crate) fn begin_announcing(&self) -> Vec<Name> {
        self.state.lock().widened.clear();
        let devices = self.gateway.devices();
        let announced = devices.iter().filter(|_| self.topics.config.home_assistant);
        announced.map(|device| device.name().clone()).collect()
    }

    /// Announces the device again if the change has a value that its entity could not show.
    pub(crate) fn widen_limits(&self, change: &Change, outbox: &Outbox) {
        let is_new = |sample: &Sample| {
            let widened = &self.state.lock().widened;
            !widened.get(&change.device).is_some_and(|tags| tags.contains(sample.tag.name()))
        };
        if change.samples.iter().any(|sample| self.is_out_of_range(sample) && is_new(sample))
            && let Some(device) = self.gateway.find_device(&change.device)
        {
            self.announce(&device, outbox);
        }
    }

    /// Announces each device again that has a value back within its limits. Call this seldom, as a
    /// value may keep crossing a limit.
    pub(crate) fn narrow_limits(&self, outbox: &Outbox) {
        let widened = self.state.lock().widened.clone();
        for (device, tags) in widened {
            let device = self.gateway.find_device(&device);
            if let Some(device) = device.filter(|device| self.out_of_range(device) != tags) {
                self.announce(&device, outbox);
            }
        }
    }

    fn is_out_of_range(&self, sample: &Sample) -> bool {
        let (config, options) = (self.topics.config, sample.tag.options());
        let is_number_entity = config.home_assistant && options.writable && !config.read_only;
        let is_beyond = |((min, max), value): ((f64, f64), f64)| !(min..=max).contains(&value);
        is_number_entity && sample.tag.range().zip(sample.number()).is_some_and(is_beyond)
    }

    fn out_of_range(&self, device: &Device) -> BTreeSet<Name> {
        device.read(|sample_of| {
            let tags = device.tags().iter().filter(|tag| self.is_out_of_range(sample_of(tag)));
            tags.map(|tag| tag.name().clone()).collect()
        })
    }

    fn discovery<'d>(&'d self, device: &'d Device, widened: &BTreeSet<Name>) -> Discovery<'d> {
        // One message may go missing.
        let expiry = self.topics.config.republish_interval(self.gateway).unwrap_or_default() * 2;
        Discovery::new(device, self.topics, expiry + Duration::from_secs(10), widened)
    }

    pub(crate) fn announce(&self, device: &Device, outbox: &Outbox) {
        match self.next_message(device) {
            Some(message) => outbox.publish(message),
            None => {
                tracing::warn!(
                    device = %device.name(),
                    "MQTT: too many entities for one discovery message, so Home Assistant does not \
                     get it; give some tags or templates `home_assistant = false`"
                );
            }
        }
        self.has_announced.notify_one();
    }

    /// The device's retained message, which counts as announced from now on.
    fn next_message(&self, device: &Device) -> Option<Message> {
        let (name, widened) = (device.name(), self.out_of_range(device));
        let mut discovery = self.discovery(device, &widened);
        let state = &mut *self.state.lock();
        state.widened.insert(name.clone(), widened);
        let known = state.announced.entities.entry(name.to_string()).or_default();
        if state.withheld.contains(&**name) || !discovery.stale_among(known).is_empty() {
            discovery = discovery.limited_to(known);
        } else {
            if known != discovery.entities() {
                known.clone_from(discovery.entities());
                state.has_unsaved_changes = true;
            }
            if let Some(removed) = state.announced.removed.get_mut(&**name) {
                removed.retain(|key, platform| !discovery.has(key, platform));
            }
        }
        discovery.message().map(Message::retained)
    }

    /// Removes the entities that are no longer configured, and then announces the withheld ones.
    pub(crate) async fn remove_stale(&self, outbox: &Outbox) {
        let names: Vec<_> = self.state.lock().announced.entities.keys().cloned().collect();
        for name in names.into_iter().filter(|_| self.topics.config.home_assistant) {
            let known =
                self.state.lock().announced.entities.get(&name).cloned().unwrap_or_default();
            let (stale, message) = match self.gateway.find_device(&name) {
                Some(device) => {
                    let stale = self.discovery(&device, &BTreeSet::new()).stale_among(&known);
                    if stale.is_empty() {
                        continue;
                    }
                    (stale, self.next_message(&device))
                }
                None => (known, Some(self.topics.clearing_message(self.topics.discovery(&name)))),
            };
            if self.deliver(message, outbox).await {
                self.state.lock().note_removal(name, stale);
            }
        }
        self.release_withheld(outbox).await;
    }

    /// Call this when Home Assistant has connected. If it has missed the removal of an entity, it keeps
    /// that one for ever, and ignores a further removal. So each is announced and removed once more.
    pub(crate) async fn remove_orphans(&self, outbox: &Outbox) {
        let mut removed = self.state.lock().announced.removed.clone();
        removed.retain(|_, entities| !entities.is_empty());
        for (name, entities) in &removed {
            let placeholders = Discovery::empty(name, self.topics).with_placeholders(entities);
            self.deliver(placeholders.message(), outbox).await;
        }
        if !removed.is_empty() {
            sleep(SETTLE_TIME).await;
        }
        for (name, entities) in removed {
            let removal = Discovery::empty(&name, self.topics).limited_to(&entities).message();
            if self.deliver(removal, outbox).await {
                let state = &mut *self.state.lock();
                state.announced.removed.remove(&name);
                state.withheld.insert(name);
                state.has_unsaved_changes = true;
            }
        }
        self.release_withheld(outbox).await;
    }

    async fn release_withheld(&self, outbox: &Outbox) {
        if self.state.lock().withheld.is_empty() {
            return;
        }
        sleep(SETTLE_TIME).await;
        let withheld = {
            let state = &mut *self.state.lock();
            if state.is_away { BTreeSet::new() } else { std::mem::take(&mut state.withheld) }
        };
        for device in withheld.iter().filter_map(|name| self.gateway.find_device(name)) {
            self.announce(&device, outbox);
        }
    }

    /// Returns whether the broker has accepted the message.
    async fn deliver(&self, message: Option<Message>, outbox: &Outbox) -> bool {
        let Some(message) = message else { return false };
        let qos = self.topics.config.acknowledged_qos();
        outbox.deliver(Message { qos, ..message }).await.is_ok()
    }
}

impl State {
    fn note_removal(&mut self, device: String, stale: Entities) {
        let Announced { entities, removed } = &mut self.announced;
        if let Some(known) = entities.get_mut(&device) {
            known.retain(|key, _| !stale.contains_key(key));
            if known.is_empty() {
                entities.remove(&device);
            }
        }
        let room = MAX_REMOVED.saturating_sub(removed.values().map(Entities::len).sum());
        if room > 0 {
            removed.entry(device.clone()).or_default().extend(stale.into_iter().take(room));
        }
        self.withheld.insert(device);
        self.has_unsaved_changes = true;
    }
}
