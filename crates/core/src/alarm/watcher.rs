//! Follows the cache, and raises and clears the alarms.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep_until};

use crate::{Alarm, AlarmChange, AlarmKind, Change, Event, Gateway, Kind, Name};
use crate::{Quality, Sample, Status};

/// A program shows its message as the condition begins, so the cached display is the screen before.
/// An alarm waits this long for the display to be read again.
const DISPLAY_WAIT: Duration = Duration::from_secs(3);
const DISPLAY_CHECK: Duration = Duration::from_millis(100);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    device: Name,
    tag: Option<Name>,
    kind: AlarmKind,
}

impl Key {
    fn id(&self) -> String {
        let kind = json!(self.kind);
        let parts = [Some(&*self.device), self.tag.as_deref(), kind.as_str()];
        parts.into_iter().flatten().collect::<Vec<_>>().join(".")
    }
}

/// A condition that holds.
enum Condition {
    Pending(Onset),
    Raised,
}

struct Onset {
    at: (Instant, Timestamp),
    delay: Duration,
    message: String,
    value: Value,
}

impl Onset {
    fn is_due(&self) -> bool {
        self.at.0.elapsed() >= self.delay
    }
}

struct Watcher {
    gateway: Gateway,
    conditions: BTreeMap<Key, Condition>,
}

impl Gateway {
    /// Raises and clears alarms until [`stop`](Self::stop), which itself raises none.
    pub async fn watch_alarms(self) {
        let active = self.alarms().into_iter().filter(|alarm| alarm.active);
        let conditions = active.map(|alarm| (alarm.key(), Condition::Raised)).collect();
        let mut watcher = Watcher { gateway: self.clone(), conditions };
        let mut subscription = self.subscribe();
        loop {
            let wake_at = watcher.raise_due();
            tokio::select! {
                biased;
                () = self.stopping().cancelled() => return,
                event = subscription.next() => watcher.take(&event),
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
            }
        }
    }
}

impl Alarm {
    fn key(&self) -> Key {
        Key { device: self.device.clone(), tag: self.tag.clone(), kind: self.kind }
    }
}

impl Watcher {
    fn take(&mut self, event: &Event) {
        if self.gateway.stopping().is_cancelled() {
            return;
        }
        if matches!(event, Event::Snapshot(_)) {
            self.remove_unconfigured();
        }
        for change in event.changes() {
            self.judge_status(change);
            change.samples.iter().for_each(|sample| self.judge_sample(sample));
        }
    }

    fn judge_status(&mut self, change: &Change) {
        let key = Key { device: change.device.clone(), tag: None, kind: AlarmKind::Offline };
        match &change.status {
            Some(Status::Offline(why)) => {
                let message = format!("{} is offline: {why}", change.device);
                self.begin(key, Duration::ZERO, || (message, Value::Null));
            }
            Some(Status::Online) => self.end(&key, true),
            Some(Status::Waiting) | None => {}
        }
    }

    fn judge_sample(&mut self, sample: &Sample) {
        let tag = &sample.tag;
        for kind in tag.alarm_kinds() {
            let key = Key { device: tag.device().clone(), tag: Some(tag.name().clone()), kind };
            let is_active = self.conditions.get(&key).is_some_and(|condition| match condition {
                Condition::Pending(onset) => onset.is_due(),
                Condition::Raised => true,
            });
            match sample.is_alarming(kind, is_active) {
                Some(true) => {
                    let delay = tag.alarm_rule(kind).map_or(Duration::ZERO, |rule| rule.delay);
                    self.begin(key, delay, || (sample.alarm_message(kind), sample.value()));
                }
                verdict => self.end(&key, verdict.is_some()),
            }
        }
    }

    fn begin(&mut self, key: Key, delay: Duration, describe: impl FnOnce() -> (String, Value)) {
        self.conditions.entry(key).or_insert_with(|| {
            let (at, (message, value)) = ((Instant::now(), self.gateway.now()), describe());
            Condition::Pending(Onset { at, delay, message, value })
        });
    }

    /// Where it is not `known` to have ended, an alarm stays, and a delay starts anew.
    fn end(&mut self, key: &Key, is_known: bool) {
        match self.conditions.remove(key) {
            Some(Condition::Pending(onset)) if onset.is_due() => self.raise(key, &onset),
            Some(Condition::Raised) => {}
            Some(Condition::Pending(_)) | None => return,
        }
        if !is_known {
            self.conditions.insert(key.clone(), Condition::Raised);
            return;
        }
        self.gateway.log().change_alarm(&key.id(), AlarmChange::Cleared, |listed, time| {
            Some(Alarm { active: false, cleared: Some(time.into()), ..listed? })
        });
    }

    /// Returns when to look again.
    fn raise_due(&mut self) -> Option<Instant> {
        let (mut conditions, mut wake_at) = (std::mem::take(&mut self.conditions), None);
        for (key, condition) in &mut conditions {
            let Condition::Pending(onset) = condition else { continue };
            let later = if !onset.is_due() {
                onset.at.0 + onset.delay
            } else if onset.at.0.elapsed() < DISPLAY_WAIT
                && self.display(key).is_some_and(|display| display.time < Some(onset.at.1))
            {
                Instant::now() + DISPLAY_CHECK
            } else {
                self.raise(key, onset);
                *condition = Condition::Raised;
                continue;
            };
            wake_at = Some(wake_at.map_or(later, |at: Instant| at.min(later)));
        }
        self.conditions = conditions;
        wake_at
    }

    fn raise(&self, key: &Key, onset: &Onset) {
        let display = self.display(key).and_then(|sample| Some(sample.value().as_str()?.into()));
        self.gateway.log().change_alarm(&key.id(), AlarmChange::Raised, |_, time| {
            Some(Alarm {
                id: key.id(),
                device: key.device.clone(),
                tag: key.tag.clone(),
                kind: key.kind,
                message: onset.message.clone(),
                value: onset.value.clone(),
                display,
                active: true,
                acknowledged: false,
                raised: time.into(),
                cleared: None,
                acknowledged_by: None,
            })
        });
    }

    fn display(&self, key: &Key) -> Option<Sample> {
        let device = self.gateway.find_device(&key.device)?;
        let tag = device
            .tags()
            .iter()
            .find(|tag| tag.kind() == Kind::Text && tag.address() == "display")?;
        Some(device.sample(tag)).filter(|sample| sample.quality == Quality::Good)
    }

    /// Nothing would ever clear these.
    fn remove_unconfigured(&mut self) {
        let is_configured = |key: &Key| {
            let Some(device) = self.gateway.find_device(&key.device) else { return false };
            let has_kind =
                |tag| device.find_tag(tag).is_some_and(|t| t.alarm_kinds().any(|k| k == key.kind));
            key.tag.as_deref().is_none_or(has_kind)
        };
        self.conditions.retain(|key, _| is_configured(key));
        for alarm in self.gateway.alarms().iter().filter(|alarm| !is_configured(&alarm.key())) {
            self.gateway.log().change_alarm(&alarm.id, AlarmChange::Removed, |listed, _| {
                Some(Alarm { active: false, acknowledged: true, ..listed? })
            });
        }
    }
}
