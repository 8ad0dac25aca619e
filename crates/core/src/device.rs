//! One controller: its tags, and its part of the cache.

use std::{fmt, sync::Arc, time::Duration};

use jiff::tz::TimeZone;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use serde_json::Value;
use tokio::{sync::broadcast, time::Instant};

use crate::cache::{Cache, Position};
use crate::change::Broadcast;
use crate::equipment::Equipment;
use crate::pause::Pauses;
use crate::reading::Reading;
use crate::tag::Owner;
use crate::wall_clock::WallClock;
use crate::write::{Queue, RecentWrites};
use crate::{Address, Change, DeviceSpec, Name, Port, Sample, Status, Tag, Tokens, did_you_mean};

/// What all the devices of a gateway share.
pub(crate) struct DeviceContext {
    pub(crate) changes: broadcast::Sender<Broadcast>,
    pub(crate) recent_writes: RecentWrites,
    /// The waiting writes to computed tags, which no port takes.
    pub(crate) computed_writes: Arc<Queue>,
    pub(crate) pauses: Arc<Pauses>,
    pub(crate) wall_clock: WallClock,
}

impl fmt::Debug for DeviceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeviceContext").finish_non_exhaustive()
    }
}

/// One controller, and its part of the cache. Reading the cache never waits for the line.
#[derive(Debug)]
pub struct Device {
    name: Name,
    port: Arc<Port>,
    station: u8,
    model: Option<String>,
    maker: Option<&'static str>,
    /// See [`Tag::controller`].
    pub(crate) controller: Arc<str>,
    time_zone: TimeZone,
    tags: Vec<Arc<Tag>>,
    equipment: Vec<Equipment>,
    /// The indexes of the tags whose pulse has not been released yet.
    pulsing: Mutex<Vec<usize>>,
    /// Held by the [`WriteSeries`](crate::internal::WriteSeries) that is in progress.
    pub(crate) series_turn: Arc<tokio::sync::Mutex<()>>,
    /// The indexes of `tags`, sorted by name. A hash map would take six times the memory.
    by_name: Box<[usize]>,
    cache: RwLock<Cache>,
    context: Arc<DeviceContext>,
}

impl Device {
    /// A site often has one program in many controllers, so the tags may share their options with
    /// those of a `neighbour`.
    pub(crate) fn new<A: Address>(
        spec: &DeviceSpec<A>,
        neighbour: Option<&Self>,
        port: Arc<Port>,
        context: Arc<DeviceContext>,
    ) -> Self {
        let controller = Arc::from(controller_of(spec, &port));
        let owner = Arc::new(Owner {
            device: spec.name.clone(),
            controller: Arc::clone(&controller),
            port: port.name().clone(),
            station: spec.station,
        });
        let mut tags = Vec::with_capacity(spec.tag_options().count());
        for tag in &spec.tags {
            let similar = [tags.last(), neighbour.and_then(|other| other.tags.get(tags.len()))];
            let tag = Tag::at_address(Arc::clone(&owner), tags.len(), tag, similar);
            tags.push(Arc::new(tag));
        }
        for tag in &spec.actions {
            tags.push(Arc::new(Tag::action(Arc::clone(&owner), tags.len(), tag)));
        }
        for tag in &spec.computed_tags {
            tags.push(Arc::new(Tag::computed(Arc::clone(&owner), tags.len(), tag)));
        }
        Self {
            name: spec.name.clone(),
            port,
            station: spec.station,
            model: spec.model.clone(),
            maker: spec.maker,
            controller,
            time_zone: spec.time_zone.clone(),
            equipment: spec.equipment.clone(),
            pulsing: Mutex::default(),
            series_turn: Arc::default(),
            by_name: indexes_by_name(&tags),
            cache: RwLock::new(Cache::new(&tags)),
            tags,
            context,
        }
    }

    /// After a reload, takes over the position from the old device with the same name, and the
    /// cached values from the old device with the same controller.
    pub(crate) fn inherit(
        &self,
        same_name: Option<&Arc<Self>>,
        same_controller: Option<&Arc<Self>>,
    ) {
        let mut cache = self.cache.write();
        // Subscribers track a position for each device name, and ignore changes that are not past
        // it.
        if let Some(old) = same_name {
            cache.continue_from(old.cache.read().position());
        }
        if let Some(old) = same_controller {
            cache.inherit(&old.cache.read());
        }
    }

    /// The device's name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The port that the device is on.
    pub fn port(&self) -> &Port {
        &self.port
    }

    /// The station number on that port.
    pub fn station(&self) -> u8 {
        self.station
    }

    /// The model, if the configuration gives one.
    pub fn model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    /// The manufacturer, if that is known.
    pub fn maker(&self) -> Option<&str> {
        self.maker
    }

    /// The time zone of the controller's clock.
    pub fn time_zone(&self) -> &TimeZone {
        &self.time_zone
    }

    /// The tags whose pulse has not been released yet.
    pub fn owed_releases(&self) -> Vec<Name> {
        self.pulsing.lock().iter().map(|&tag| self.tags[tag].name().clone()).collect()
    }

    pub(crate) fn is_pulsing(&self, tag: &Tag) -> bool {
        self.pulsing.lock().contains(&tag.index)
    }

    pub(crate) fn set_pulsing(&self, tags: Vec<usize>) {
        *self.pulsing.lock() = tags;
    }

    pub(crate) fn recent_writes(&self) -> &RecentWrites {
        &self.context.recent_writes
    }

    pub(crate) fn computed_writes(&self) -> &Arc<Queue> {
        &self.context.computed_writes
    }

    /// The device's tags, in the order of the configuration, but those with an address first.
    pub fn tags(&self) -> &[Arc<Tag>] {
        &self.tags
    }

    /// The tags that are saved and restored as the device's settings.
    #[doc(hidden)]
    pub fn settings(&self) -> impl Iterator<Item = &Arc<Tag>> {
        self.tags.iter().filter(|tag| tag.why_no_setting().is_none())
    }

    /// The equipment that the device's tags make up, in the order of the configuration.
    #[doc(hidden)]
    pub fn equipment(&self) -> &[Equipment] {
        &self.equipment
    }

    /// The tag with this name.
    pub fn find_tag(&self, name: &str) -> Option<&Arc<Tag>> {
        let place = self.by_name.binary_search_by_key(&name, |&index| self.tags[index].name());
        place.ok().map(|place| &self.tags[self.by_name[place]])
    }

    /// The tag with this name. `Err` is a message for the user, with a hint at a similar name.
    pub fn tag(&self, name: &str) -> Result<&Arc<Tag>, String> {
        self.find_tag(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.tags.iter().map(|tag| &**tag.name()));
            format!("`{}` has no tag `{name:.64}`; {hint}", self.name)
        })
    }

    /// Whether the controller answers.
    pub fn status(&self) -> Status {
        self.cache.read().status().clone()
    }

    /// The time since the controller last answered, if it ever has.
    pub fn silent_for(&self) -> Option<Duration> {
        self.cache.read().last_reply().map(|at| at.elapsed())
    }

    /// Calls `reader` with a function that returns a tag's sample. All samples are of the same
    /// moment. Polling waits meanwhile, so `reader` has to be quick.
    pub fn read<T>(&self, reader: impl for<'a> FnOnce(&'a dyn Fn(&Tag) -> &'a Sample) -> T) -> T {
        let cache = self.current_cache();
        reader(&|tag| cache.sample(tag.index))
    }

    /// The sample of one of this device's tags.
    pub fn sample(&self, tag: &Tag) -> Sample {
        self.current_cache().sample(tag.index).clone()
    }

    /// The time between two reads of one of this device's tags at present, if it is being polled.
    #[doc(hidden)]
    pub fn period(&self, tag: &Tag) -> Option<Duration> {
        self.cache.read().period(tag.index)
    }

    /// The cached value of the tag with this name, or `None` if there is no such tag.
    pub(crate) fn value_of(&self, name: &str) -> Option<Value> {
        self.find_tag(name).map(|tag| self.sample(tag).value())
    }

    /// The device's status and all its samples, as of the same moment.
    pub fn snapshot(&self) -> Change {
        self.snapshot_after(None).0
    }

    /// A snapshot, and how many of the samples that were announced after `seen` it does not
    /// contain.
    pub(crate) fn snapshot_after(&self, seen: Option<Position>) -> (Change, u64) {
        let cache = self.current_cache();
        let snapshot = Change {
            device: self.name.clone(),
            status: Some(cache.status().clone()),
            samples: cache.samples(),
            time: (self.context.wall_clock)(),
            position: cache.position(),
        };
        (snapshot, seen.map_or(0, |seen| cache.superseded_since(seen)))
    }

    /// Sets computed tags, each given by its index in [`tags`](Self::tags), and announces them as
    /// one change. Their quality is as given, and does not follow the device's status.
    #[doc(hidden)]
    pub fn store_computed(&self, readings: impl IntoIterator<Item = (usize, Reading)>) {
        let now = Instant::now();
        self.update(|cache| {
            // The device that replaces this one continues its numbering of changes.
            if self.port.is_retired() {
                return;
            }
            for (index, reading) in readings {
                let tag = &self.tags[index];
                if tag.is_computed() && reading.raw.iter().all(|raw| raw.kind() == tag.kind()) {
                    cache.store_computed(index, reading, now);
                } else {
                    tracing::error!("`{}` cannot take a computed value of this type", tag.name());
                }
            }
        });
    }

    /// Locks the cache for reading. Just after a pause of the process, old values are first marked
    /// stale, so that a request that arrived during the pause does not find them still good.
    pub(crate) fn current_cache(&self) -> RwLockReadGuard<'_, Cache> {
        if self.context.pauses.has_just_ended() {
            self.expire(Instant::now());
        }
        self.cache.read()
    }

    /// Edits the cache, and announces the resulting changes to the subscribers.
    pub(crate) fn update(&self, edit: impl FnOnce(&mut Cache)) {
        let mut cache = self.cache.write();
        let before = std::mem::discriminant(cache.status());
        edit(&mut cache);
        let status =
            (std::mem::discriminant(cache.status()) != before).then(|| cache.status().clone());
        let samples = cache.take_changed();
        if status.is_some() || !samples.is_empty() {
            let position = cache.advance(&samples);
            let time = (self.context.wall_clock)();
            let change = Change { device: self.name.clone(), status, samples, time, position };
            // Sent under the lock, to keep changes in order. Sending fails only if there is no
            // subscriber.
            let _ = self.context.changes.send(Broadcast::Change(Arc::new(change)));
        }
        cache.tell_follower();
    }

    pub(crate) fn warn_if_newly_offline(&self, detail: &str) {
        if !matches!(self.status(), Status::Offline(_)) {
            tracing::warn!(device = %self.name(), "offline: {detail}");
        }
    }

    /// Sets the device offline, and then rejects its waiting writes. In that order, no write can be
    /// queued in between.
    pub(crate) fn set_offline(&self, detail: &Arc<str>) {
        self.update(|cache| cache.set_status(Status::Offline(Arc::clone(detail))));
        self.port.queue().reject_station(self.station, detail);
    }

    /// Marks the values that are too old as stale, and returns when the next one expires.
    pub(crate) fn expire(&self, now: Instant) -> Option<Instant> {
        let next = self.cache.read().next_expiry()?;
        if next > now {
            return Some(next);
        }
        self.update(|cache| cache.expire(now));
        self.cache.read().next_expiry()
    }
}

/// The text for [`Tag::controller`]. Stored files hold it, so its form must not change. It contains
/// only a digest of the identity, which can be long or be a phone number.
fn controller_of<A>(spec: &DeviceSpec<A>, port: &Port) -> String {
    let digest = (!spec.identity.is_empty()).then(|| Tokens::sha256(&spec.identity));
    format!("{}#{}#{:.16}", port.path(), spec.station, digest.unwrap_or_default())
}

fn indexes_by_name(tags: &[Arc<Tag>]) -> Box<[usize]> {
    let mut indexes: Box<[_]> = (0..tags.len()).collect();
    indexes.sort_by_key(|&index| &**tags[index].name());
    indexes
}
