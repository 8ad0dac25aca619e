//! One device's latest values, and the rules by which their quality changes.
//!
//! An *announcement* is one [`Change`](crate::Change) that is sent to the subscribers.

use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

use crate::reading::{Follower, Freshness, Reading};
use crate::tag::TagSource;
use crate::{Kind, Name, Quality, Raw, Sample, Status, Tag};

#[derive(Debug)]
pub(crate) struct Cache {
    slots: Vec<Slot>,
    status: Status,
    last_reply: Option<Instant>,
    position: Position,
    /// Samples that have changed since the last announcement.
    changed: Vec<Sample>,
    follower: Option<Follower>,
    /// The followed tags that the follower has not been told of yet.
    touched: Vec<usize>,
}

/// A place in a device's sequence of announcements: the number of announcements so far, and the
/// total number of samples in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    announcements: u64,
    samples: u64,
}

#[derive(Debug)]
struct Slot {
    sample: Sample,
    /// The value that was last announced.
    announced: Option<Raw>,
    /// The number of the last announcement that included this tag.
    announcement: u64,
    /// When the value was read. `None` if it no longer counts as fresh.
    fresh_since: Option<Instant>,
    stale_after: Duration,
    /// The seconds between two reads at present. Zero if that is not known.
    period: f32,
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
            period: 0.0,
        };
        Self {
            slots: tags.iter().map(slot).collect(),
            status: Status::Waiting,
            last_reply: None,
            position: Position::default(),
            changed: Vec::new(),
            follower: None,
            touched: Vec::new(),
        }
    }

    /// After a reload, takes over the old cache's status, and its sample for each tag that has the
    /// same [`value_identity`].
    pub(crate) fn inherit(&mut self, old: &Self) {
        let known: HashMap<_, _> =
            old.slots.iter().map(|slot| (value_identity(&slot.sample.tag), slot)).collect();
        for slot in &mut self.slots {
            let tag = Arc::clone(&slot.sample.tag);
            let Some(old) = known.get(&value_identity(&tag)) else { continue };
            if tag.is_computed() && tag.options().meaning != old.sample.tag.options().meaning {
                continue;
            }
            slot.stale_after = tag.options().stale_after.unwrap_or(old.stale_after);
            slot.fresh_since = old.fresh_since;
            slot.announced = old.sample.raw.clone();
            slot.announcement = old.announcement;
            slot.sample = Sample { tag: Arc::clone(&tag), ..old.sample.clone() };
        }
        self.last_reply = old.last_reply;
        self.set_status(old.status.clone());
        self.changed.clear();
    }

    /// Continues the numbering of the announcements of the cache that this one replaces.
    pub(crate) fn continue_from(&mut self, position: Position) {
        self.position = position;
    }

    pub(crate) fn position(&self) -> Position {
        self.position
    }

    pub(crate) fn status(&self) -> &Status {
        &self.status
    }

    pub(crate) fn last_reply(&self) -> Option<Instant> {
        self.last_reply
    }

    /// Notes the time of a reply from the controller, unless a later one is known.
    pub(crate) fn note_reply(&mut self, at: Instant) {
        self.last_reply = self.last_reply.max(Some(at));
    }

    /// Takes the samples that have to be announced.
    pub(crate) fn take_changed(&mut self) -> Vec<Sample> {
        // They may wait long for a slow subscriber.
        self.changed.shrink_to_fit();
        std::mem::take(&mut self.changed)
    }

    pub(crate) fn set_follower(&mut self, follower: Follower) {
        self.follower = Some(follower);
    }

    /// Passes on the state of the followed tags that have been read or marked.
    pub(crate) fn tell_follower(&mut self) {
        let mut touched = std::mem::take(&mut self.touched);
        touched.sort_unstable();
        touched.dedup();
        if let Some(follower) = self.follower.as_ref().filter(|_| !touched.is_empty()) {
            follower.send(touched.into_iter().map(|tag| (tag, self.reading(tag))).collect());
        }
    }

    fn touch(&mut self, tag: usize) {
        if self.follower.as_ref().is_some_and(|follower| follower.is_followed[tag]) {
            self.touched.push(tag);
        }
    }

    pub(crate) fn reading(&self, tag: usize) -> Reading {
        let slot = &self.slots[tag];
        let Sample { raw, time, quality, detail, .. } = slot.sample.clone();
        let freshness = slot.fresh_since.zip(slot.expiry());
        let freshness = freshness.map(|(since, until)| Freshness { since, until });
        Reading { raw, quality, detail, time, freshness }
    }

    /// Counts an announcement of these samples, and returns its position.
    pub(crate) fn advance(&mut self, samples: &[Sample]) -> Position {
        self.position.announcements += 1;
        self.position.samples += samples.len() as u64;
        for sample in samples {
            self.slots[sample.tag.index].announcement = self.position.announcements;
        }
        self.position
    }

    /// How many samples that were announced after `seen` are no longer their tag's latest.
    pub(crate) fn superseded_since(&self, seen: Position) -> u64 {
        let latest = self.slots.iter().filter(|slot| slot.announcement > seen.announcements);
        self.position.samples.saturating_sub(seen.samples + latest.count() as u64)
    }

    pub(crate) fn sample(&self, tag: usize) -> &Sample {
        &self.slots[tag].sample
    }

    pub(crate) fn samples(&self) -> Vec<Sample> {
        self.slots.iter().map(|slot| slot.sample.clone()).collect()
    }

    /// Whether this is a tag with `poll = "auto"`, and `raw` is a change that is worth announcing.
    pub(crate) fn is_move_of_auto_tag(&self, tag: usize, raw: &Raw) -> bool {
        let Slot { sample: Sample { tag, .. }, announced, .. } = &self.slots[tag];
        tag.options().is_poll_auto
            && announced.as_ref().is_some_and(|known| tag.is_worth_announcing(known, raw))
    }

    /// Stores a value that has just been read. With a `fault`, its quality is `sensor_fault`.
    pub(crate) fn store(
        &mut self,
        tag: usize,
        raw: &Raw,
        fault: Option<&str>,
        (instant, time): (Instant, Timestamp),
    ) {
        let quality = if fault.is_some() { Quality::SensorFault } else { Quality::Good };
        self.slots[tag].note_read(instant);
        let (raw, detail) = (Some(raw.clone()), fault.map(Into::into));
        self.set_value(tag, Reading { raw, quality, detail, time: Some(time), freshness: None });
    }

    /// Stores what has been computed. It turns stale with its inputs, even if the computing stalls.
    pub(crate) fn store_computed(&mut self, tag: usize, mut reading: Reading, now: Instant) {
        if reading.freshness.take_if(|freshness| freshness.until <= now).is_some() {
            (reading.quality, reading.detail) = (Quality::Stale, None);
        }
        let slot = &mut self.slots[tag];
        slot.fresh_since = reading.freshness.map(|_| now);
        slot.stale_after = reading.freshness.map_or(Duration::ZERO, |fresh| fresh.until - now);
        self.set_value(tag, reading);
    }

    /// A reading with no value leaves the last one in place.
    fn set_value(&mut self, tag: usize, Reading { raw, quality, detail, time, .. }: Reading) {
        let Slot { sample, announced, .. } = &mut self.slots[tag];
        let has_moved =
            |raw| announced.as_ref().is_none_or(|known| sample.tag.is_worth_announcing(known, raw));
        let is_change = sample.quality != quality || raw.as_ref().is_some_and(has_moved);
        (sample.quality, sample.detail) = (quality, detail);
        if raw.is_some() {
            (sample.raw, sample.time) = (raw, time);
        }
        self.touch(tag);
        if is_change {
            self.queue_announcement(tag);
        }
    }

    /// Stores a value that took `age` to arrive. If it is already stale by then, it is never
    /// announced as good.
    pub(crate) fn store_delayed(&mut self, tag: usize, raw: &Raw, age: Duration, time: Timestamp) {
        let changed_before = self.changed.len();
        let now = Instant::now();
        let fresh_since = now.checked_sub(age).filter(|_| age < self.slots[tag].stale_after);
        self.store(tag, raw, None, (fresh_since.unwrap_or(now), time));
        if fresh_since.is_none() {
            self.changed.truncate(changed_before);
            self.mark(tag, Quality::Stale, None);
        }
    }

    /// Turns `offline` tags `stale`, or `waiting` if they have no value. This is for a device that
    /// is back online, but cannot be polled.
    pub(crate) fn stop_showing_offline(&mut self) {
        for tag in 0..self.slots.len() {
            if let Sample { quality: Quality::Offline, raw, .. } = self.sample(tag)
                && !self.sample(tag).tag.is_computed()
            {
                self.mark(tag, if raw.is_some() { Quality::Stale } else { Quality::Waiting }, None);
            }
        }
    }

    /// Announces the value if it has changed at all, even within the deadband.
    pub(crate) fn announce_any_change(&mut self, tag: usize) {
        if self.slots[tag].announced != self.slots[tag].sample.raw {
            self.queue_announcement(tag);
        }
    }

    fn queue_announcement(&mut self, tag: usize) {
        let Slot { sample, announced, .. } = &mut self.slots[tag];
        announced.clone_from(&sample.raw);
        self.changed.push(sample.clone());
    }

    pub(crate) fn mark_refused(&mut self, tag: usize, detail: Arc<str>) {
        self.mark(tag, Quality::Refused, Some(detail));
    }

    /// The display has been read, and shows another screen than this tag's. A value that is still
    /// fresh is left to expire.
    pub(crate) fn mark_not_shown(&mut self, tag: usize) {
        let Slot { sample, fresh_since: None, .. } = &self.slots[tag] else { return };
        let quality = if sample.raw.is_some() { Quality::Stale } else { Quality::Waiting };
        self.mark(tag, quality, Some("the display shows another screen".into()));
    }

    /// Marks a fresh value stale, because a write may have replaced it.
    pub(crate) fn mark_outdated(&mut self, tag: usize) {
        if self.slots[tag].fresh_since.is_some() {
            self.mark(tag, Quality::Stale, None);
        }
    }

    /// Sets the device's status. After an outage, a readable tag stays `offline` until it has been
    /// read.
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

    /// Sets the period that the line achieves. With `poll = "auto"`, it is measured instead.
    pub(crate) fn set_expected_period(&mut self, tag: usize, period: Duration) {
        let slot = &mut self.slots[tag];
        if !slot.sample.tag.options().is_poll_auto {
            slot.period = period.as_secs_f32();
        }
    }

    /// The time between two reads of a tag at present. `None` unless it is being polled.
    pub(crate) fn period(&self, tag: usize) -> Option<Duration> {
        let Slot { sample, period, fresh_since, .. } = &self.slots[tag];
        let is_read =
            *period > 0.0 && !matches!(sample.quality, Quality::Offline | Quality::Refused);
        // A tag that has come to rest shows that before its next read.
        let age = fresh_since.filter(|_| sample.tag.options().is_poll_auto).map(|at| at.elapsed());
        is_read.then(|| Duration::from_secs_f32(*period).max(age.unwrap_or_default()))
    }

    /// Sets the age at which a value is stale, unless its tag has a `stale_after`.
    pub(crate) fn set_default_age_limit(&mut self, tag: usize, limit: Duration) {
        let slot = &mut self.slots[tag];
        slot.stale_after = slot.sample.tag.options().stale_after.unwrap_or(limit);
        self.touch(tag);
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

    /// Sets a tag's quality without a new value.
    fn mark(&mut self, tag: usize, quality: Quality, detail: Option<Arc<str>>) {
        let Slot { sample, fresh_since, .. } = &mut self.slots[tag];
        *fresh_since = None;
        if (sample.quality, &sample.detail) != (quality, &detail) {
            (sample.quality, sample.detail) = (quality, detail);
            self.touch(tag);
            self.queue_announcement(tag);
        }
    }
}

/// What a tag's value depends on, apart from its controller. Two totals of one input can differ, so
/// a computed tag's name counts too.
fn value_identity(tag: &Tag) -> (&TagSource, Kind, Option<&Name>) {
    (tag.source(), tag.kind(), tag.is_computed().then(|| tag.name()))
}

impl Slot {
    fn note_read(&mut self, at: Instant) {
        let before =
            self.fresh_since.replace(at).filter(|_| self.sample.tag.options().is_poll_auto);
        if let Some(gap) =
            before.filter(|&before| before < at).map(|before| (at - before).as_secs_f32())
        {
            self.period = if self.period > 0.0 { self.period.midpoint(gap) } else { gap };
        }
    }

    fn expiry(&self) -> Option<Instant> {
        self.fresh_since.map(|since| since + self.stale_after)
    }
}
