//! Follows the cache, and raises and clears the alarms.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use tokio::time::{Instant, sleep_until};

use super::edits::{self, Key};
use super::{AlarmSource, components};
use crate::tag::TagRole;
use crate::{Alarm, AlarmKind, Change, Event, Gateway};
use crate::{Quality, Sample, Status};

/// A program shows its message as the condition begins, so the cached display is the screen before.
/// An alarm waits this long for the display to be read again.
const DISPLAY_WAIT: Duration = Duration::from_secs(3);
const DISPLAY_CHECK: Duration = Duration::from_millis(100);

const FELL_BEHIND: &str = "changes came faster than they could be checked, so a brief alarm may \
                           have been missed; give the host more CPU time, or poll less often";

/// A condition that holds.
struct Condition {
    source: AlarmSource,
    /// `None` once its alarm has been raised.
    onset: Option<Onset>,
}

struct Onset {
    at: (Instant, Timestamp),
    delay: Duration,
    /// How long it was seen to hold before `holding_since`.
    held: Duration,
    /// `None` while the value cannot be trusted, which pauses the delay.
    holding_since: Option<Instant>,
    message: String,
    value: Value,
}

impl Onset {
    fn due_at(&self) -> Option<Instant> {
        Some(self.holding_since? + self.delay.saturating_sub(self.held))
    }

    fn is_due(&self) -> bool {
        self.due_at().is_some_and(|at| at <= Instant::now())
    }
}

struct Watcher {
    gateway: Gateway,
    conditions: BTreeMap<Key, Condition>,
}

impl Gateway {
    /// Raises and clears alarms until [`stop`](Self::stop), which itself raises none.
    pub async fn watch_alarms(self) {
        let mut watcher = Watcher { gateway: self.clone(), conditions: BTreeMap::new() };
        let mut subscription = self.subscribe();
        let mut review_at = Some(Instant::now());
        loop {
            let wake_at = watcher.raise_due();
            tokio::select! {
                biased;
                () = self.stopping().cancelled() => return,
                () = self.log().components.news.notified() => review_at = components::review(&self),
                () = sleep_until(review_at.unwrap_or_else(Instant::now)), if review_at.is_some() => {
                    review_at = components::review(&self);
                }
                event = subscription.next() => {
                    watcher.take(&event);
                    if let missed @ 1.. = subscription.take_missed() {
                        self.health("alarms").lost(missed, FELL_BEHIND);
                    }
                }
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
            }
        }
    }

    pub(super) fn device_alarms(&self) -> Vec<Alarm> {
        self.alarms().into_iter().filter(|alarm| alarm.kind != AlarmKind::Failing).collect()
    }
}

impl Watcher {
    fn take(&mut self, event: &Event) {
        if self.gateway.stopping().is_cancelled() {
            return;
        }
        if matches!(event, Event::Snapshot(_)) {
            self.follow_configuration();
        }
        for change in event.changes() {
            self.judge_status(change);
            change.samples.iter().for_each(|sample| self.judge_sample(sample));
        }
    }

    fn judge_status(&mut self, change: &Change) {
        let holds = match &change.status {
            Some(Status::Offline(why)) => Some(why),
            Some(Status::Online) => None,
            Some(Status::Waiting) | None => return,
        };
        let key = Key { device: change.device.clone(), tag: None, kind: AlarmKind::Offline };
        let Some(source) = key.source(&self.gateway) else { return };
        if !self.is_current(&key, || source.clone()) {
            return;
        }
        match holds {
            Some(why) => {
                let message = format!("{} is offline: {why}", change.device);
                self.begin(key, Duration::ZERO, || (source, message, Value::Null));
            }
            None => self.end(&key),
        }
    }

    fn judge_sample(&mut self, sample: &Sample) {
        let tag = &sample.tag;
        for kind in tag.alarm_kinds() {
            let key = Key { device: tag.device().clone(), tag: Some(tag.name().clone()), kind };
            let source = || tag.alarm_source(kind);
            if !self.is_current(&key, source) {
                continue;
            }
            let condition = self.conditions.get(&key);
            let is_active = condition.is_some_and(|c| c.onset.as_ref().is_none_or(Onset::is_due));
            match sample.is_alarming(kind, is_active) {
                Some(true) => {
                    let delay = tag.alarm_rule(kind).map_or(Duration::ZERO, |rule| rule.delay);
                    self.begin(key, delay, || {
                        (source(), sample.alarm_message(kind), sample.value())
                    });
                }
                Some(false) => self.end(&key),
                None => self.pause(&key),
            }
        }
    }

    /// During a reload, news of one source must not clear the alarm of another with its names.
    fn is_current(&mut self, key: &Key, source: impl Fn() -> AlarmSource) -> bool {
        let fits =
            |watcher: &Self| watcher.conditions.get(key).is_none_or(|c| c.source == source());
        if !fits(self) {
            self.follow_configuration();
        }
        fits(self)
    }

    fn begin(
        &mut self,
        key: Key,
        delay: Duration,
        describe: impl FnOnce() -> (AlarmSource, String, Value),
    ) {
        let condition = self.conditions.entry(key).or_insert_with(|| {
            let (at, (source, message, value)) = ((Instant::now(), self.gateway.now()), describe());
            let (held, holding_since) = Default::default();
            Condition {
                source,
                onset: Some(Onset { at, delay, held, holding_since, message, value }),
            }
        });
        if let Some(onset) = &mut condition.onset {
            onset.delay = delay;
            onset.holding_since.get_or_insert_with(Instant::now);
        }
    }

    /// A value that cannot be trusted clears no alarm, and neither ends nor advances a delay.
    fn pause(&mut self, key: &Key) {
        self.raise_if_due(key);
        if let Some(Condition { onset: Some(onset), .. }) = self.conditions.get_mut(key) {
            onset.held += onset.holding_since.take().map_or(Duration::ZERO, |at| at.elapsed());
        }
    }

    fn end(&mut self, key: &Key) {
        self.raise_if_due(key);
        if self.conditions.remove(key).is_some_and(|condition| condition.onset.is_none()) {
            self.gateway.log().clear_alarm(&key.id());
        }
    }

    /// Returns when to look again.
    fn raise_due(&mut self) -> Option<Instant> {
        let (mut due, mut wake_times) = (Vec::new(), Vec::new());
        for (key, condition) in &self.conditions {
            let Some(onset) = &condition.onset else { continue };
            if !onset.is_due() {
                wake_times.extend(onset.due_at());
            } else if onset.at.0.elapsed() < DISPLAY_WAIT
                && self.display(key).is_some_and(|display| display.time < Some(onset.at.1))
            {
                wake_times.push(Instant::now() + DISPLAY_CHECK);
            } else {
                due.push(key.clone());
            }
        }
        due.iter().for_each(|key| self.raise_if_due(key));
        wake_times.into_iter().min()
    }

    fn raise_if_due(&mut self, key: &Key) {
        let Some(condition) = self.conditions.get_mut(key) else { return };
        let Some(onset) = condition.onset.take_if(|onset| onset.is_due()) else { return };
        self.gateway.log().set_alarm_source(&key.id(), condition.source.clone());
        let display = self.display(key).and_then(|sample| Some(sample.value().as_str()?.into()));
        self.gateway.log().raise_alarm(Alarm {
            tag: key.tag.clone(),
            message: onset.message,
            display,
            ..Alarm::new(key.id(), key.device.clone(), key.kind, onset.value)
        });
    }

    fn display(&self, key: &Key) -> Option<Sample> {
        let device = self.gateway.find_device(&key.device)?;
        let tag = device.tags().iter().find(|tag| tag.role() == Some(TagRole::Display))?;
        Some(device.sample(tag)).filter(|sample| sample.quality == Quality::Good)
    }

    /// Keeps the conditions whose source is still configured, under its present names.
    fn follow_configuration(&mut self) {
        let gateway = &self.gateway;
        edits::carry_over(gateway);
        let pending =
            std::mem::take(&mut self.conditions).into_iter().filter_map(|(key, condition)| {
                condition.onset.as_ref()?;
                Some((key.successor(gateway, |source| *source == condition.source)?, condition))
            });
        let active = gateway.device_alarms().into_iter().filter(|alarm| alarm.active);
        let raised = active.filter_map(|alarm| {
            let source = gateway.log().alarm_source(&alarm.id)?;
            Some((Key::of(&alarm), Condition { source, onset: None }))
        });
        self.conditions = pending.chain(raised).collect();
    }
}
