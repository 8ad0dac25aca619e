//! One device's latest values, and the rules by which their quality changes.

use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

use crate::{Quality, Raw, Sample, Status, Tag};

#[derive(Debug)]
pub(crate) struct Cache {
    slots: Vec<Slot>,
    pub(crate) status: Status,
    pub(crate) last_reply: Option<Instant>,
    pub(crate) position: Position,
    /// Samples that have changed since the last announcement.
    pub(crate) changed: Vec<Sample>,
}

/// How much has been announced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    announcements: u64,
    samples: u64,
}

#[derive(Debug)]
struct Slot {
    sample: Sample,
    /// The value that subscribers were last told of.
    announced: Option<Raw>,
    /// The announcement in which they were told.
    announcement: u64,
    /// When the value was read, as long as it counts as fresh.
    fresh_since: Option<Instant>,
    stale_after: Duration,
}

impl Cache {
    pub(crate) fn new(tags: &[Arc<Tag>]) -> Self {
        let slot = |tag: &Arc<Tag>| Slot {
            sample: Sample {
                tag: Arc::clone(tag),
                raw: None,
                time: None,
                quality: Quality::Waiting,
                detail: None,
            },
            announced: None,
            announcement: 0,
            fresh_since: None,
            stale_after: tag.options().stale_after.unwrap_or_default(),
        };
        Self {
            slots: tags.iter().map(slot).collect(),
            status: Status::Waiting,
            last_reply: None,
            position: Position::default(),
            changed: Vec::new(),
        }
    }

    /// Takes over what was known of the same addresses before a reload.
    pub(crate) fn inherit(&mut self, old: &Self) {
        let known: HashMap<_, _> = old
            .slots
            .iter()
            .map(|slot| ((slot.sample.tag.source(), slot.sample.tag.kind()), slot))
            .collect();
        for slot in &mut self.slots {
            let tag = Arc::clone(&slot.sample.tag);
            let Some(old) = known.get(&(tag.source(), tag.kind())) else { continue };
            slot.stale_after = tag.options().stale_after.unwrap_or(old.stale_after);
            (slot.fresh_since, slot.announced) = (old.fresh_since, old.sample.raw.clone());
            slot.announcement = old.announcement;
            slot.sample = Sample { tag: Arc::clone(&tag), ..old.sample.clone() };
        }
        self.last_reply = old.last_reply;
        self.set_status(old.status.clone());
        self.changed.clear();
    }

    /// Counts an announcement of these samples.
    pub(crate) fn advance(&mut self, samples: &[Sample]) -> Position {
        self.position.announcements += 1;
        self.position.samples += samples.len() as u64;
        for sample in samples {
            self.slots[sample.tag.index].announcement = self.position.announcements;
        }
        self.position
    }

    /// How many samples that were announced after `seen` are no longer their tag's latest.
    pub(crate) fn overtaken_since(&self, seen: Position) -> u64 {
        let latest = self.slots.iter().filter(|slot| slot.announcement > seen.announcements);
        self.position.samples.saturating_sub(seen.samples + latest.count() as u64)
    }

    pub(crate) fn sample(&self, tag: usize) -> &Sample {
        &self.slots[tag].sample
    }

    pub(crate) fn samples(&self) -> Vec<Sample> {
        self.slots.iter().map(|slot| slot.sample.clone()).collect()
    }

    /// Takes a value that has just been read. `fault` is what the controller has against it.
    pub(crate) fn store(
        &mut self,
        tag: usize,
        raw: &Raw,
        fault: Option<&str>,
        at: (Instant, Timestamp),
    ) {
        let quality = if fault.is_some() { Quality::SensorFault } else { Quality::Good };
        self.slots[tag].fresh_since = Some(at.0);
        self.set_value(tag, raw, quality, fault, at.1);
    }

    pub(crate) fn store_computed(
        &mut self,
        tag: usize,
        raw: &Raw,
        quality: Quality,
        time: Timestamp,
    ) {
        let can_expire =
            quality == Quality::Good && self.sample(tag).tag.options().stale_after.is_some();
        self.slots[tag].fresh_since = can_expire.then(Instant::now);
        self.set_value(tag, raw, quality, None, time);
    }

    fn set_value(
        &mut self,
        tag: usize,
        raw: &Raw,
        quality: Quality,
        fault: Option<&str>,
        time: Timestamp,
    ) {
        let Slot { sample, announced, .. } = &mut self.slots[tag];
        let is_news = sample.quality != quality
            || announced.as_ref().is_none_or(|known| sample.tag.is_worth_announcing(known, raw));
        sample.time = Some(time);
        (sample.raw, sample.quality, sample.detail) =
            (Some(raw.clone()), quality, fault.map(Into::into));
        if is_news {
            self.announce(tag);
        }
    }

    /// Takes a value that may have been under way for so long that it is never good.
    pub(crate) fn store_late(&mut self, tag: usize, raw: &Raw, age: Duration, time: Timestamp) {
        let (announced, now) = (self.changed.len(), Instant::now());
        let since = now.checked_sub(age).filter(|_| age < self.slots[tag].stale_after);
        self.store(tag, raw, None, (since.unwrap_or(now), time));
        if since.is_none() {
            self.changed.truncate(announced);
            self.mark(tag, Quality::Stale, None);
        }
    }

    /// After an outage, for values that cannot be asked for.
    pub(crate) fn stop_showing_offline(&mut self) {
        for tag in 0..self.slots.len() {
            if let Sample { quality: Quality::Offline, raw, .. } = self.sample(tag)
                && !self.sample(tag).tag.is_computed()
            {
                self.mark(tag, if raw.is_some() { Quality::Stale } else { Quality::Waiting }, None);
            }
        }
    }

    /// Tells subscribers of a change that the deadband has held back.
    pub(crate) fn announce_any_change(&mut self, tag: usize) {
        if self.slots[tag].announced != self.slots[tag].sample.raw {
            self.announce(tag);
        }
    }

    fn announce(&mut self, tag: usize) {
        let Slot { sample, announced, .. } = &mut self.slots[tag];
        announced.clone_from(&sample.raw);
        self.changed.push(sample.clone());
    }

    pub(crate) fn refuse(&mut self, tag: usize, detail: Arc<str>) {
        self.mark(tag, Quality::Refused, Some(detail));
    }

    /// The value may have been overtaken, so it is not to be shown as fresh.
    pub(crate) fn doubt(&mut self, tag: usize) {
        if self.slots[tag].fresh_since.is_some() {
            self.mark(tag, Quality::Stale, None);
        }
    }

    /// After an outage, a readable tag stays `offline` until it has been read.
    pub(crate) fn set_status(&mut self, status: Status) {
        for tag in 0..self.slots.len() {
            match status {
                _ if self.sample(tag).tag.is_computed() => {}
                Status::Offline(_) => self.mark(tag, Quality::Offline, None),
                Status::Online if !self.sample(tag).tag.readable => {
                    self.mark(tag, Quality::Good, None);
                }
                _ => {}
            }
        }
        self.status = status;
    }

    /// Sets the age at which a value is stale, unless its tag has its own.
    pub(crate) fn set_default_age_limit(&mut self, tag: usize, limit: Duration) {
        let slot = &mut self.slots[tag];
        slot.stale_after = slot.sample.tag.options().stale_after.unwrap_or(limit);
    }

    /// When the next value turns stale, unless it is read before.
    pub(crate) fn next_expiry(&self) -> Option<Instant> {
        self.slots.iter().filter_map(Slot::expiry).min()
    }

    pub(crate) fn expire(&mut self, now: Instant) {
        for tag in 0..self.slots.len() {
            if self.slots[tag].expiry().is_some_and(|expiry| expiry <= now) {
                self.mark(tag, Quality::Stale, None);
            }
        }
    }

    fn mark(&mut self, tag: usize, quality: Quality, detail: Option<Arc<str>>) {
        let Slot { sample, fresh_since, .. } = &mut self.slots[tag];
        *fresh_since = None;
        if (sample.quality, &sample.detail) != (quality, &detail) {
            (sample.quality, sample.detail) = (quality, detail);
            self.announce(tag);
        }
    }
}

impl Slot {
    fn expiry(&self) -> Option<Instant> {
        self.fresh_since.map(|since| since + self.stale_after)
    }
}
