use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::{Timestamp, tz::TimeZone};
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use tokio::{sync::broadcast, time::Instant};

use crate::cache::{Cache, Position};
use crate::tag::Owner;
use crate::write::Allowances;
use crate::{
    Address, Change, DeviceSpec, Name, Port, Quality, Raw, Sample, Tag, Tokens, did_you_mean,
};

/// Whether a controller answers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    /// That is not known yet.
    Waiting,
    /// It does.
    Online,
    /// It does not, with the cause and what to check.
    Offline(Arc<str>),
}

/// One controller, and its part of the cache. No method here touches the line.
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
    pulsing: Mutex<Vec<Arc<Tag>>>,
    pub(crate) allowances: Arc<Allowances>,
    by_name: HashMap<Name, usize>,
    cache: RwLock<Cache>,
    changes: broadcast::Sender<Option<Arc<Change>>>,
}

impl Device {
    pub(crate) fn new<A: Address>(
        spec: &DeviceSpec<A>,
        port: Arc<Port>,
        changes: broadcast::Sender<Option<Arc<Change>>>,
        allowances: Arc<Allowances>,
    ) -> Self {
        let controller = Arc::from(controller_of(spec, &port));
        let owner = Arc::new(Owner {
            device: spec.name.clone(),
            controller: Arc::clone(&controller),
            port: port.name().clone(),
            station: spec.station,
        });
        let mut tags = Vec::with_capacity(spec.tags.len() + spec.computed_tags.len());
        for tag in &spec.tags {
            tags.push(Arc::new(Tag::at_address(Arc::clone(&owner), tags.len(), tag)));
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
            pulsing: Mutex::default(),
            allowances,
            by_name: tags.iter().map(|tag| (tag.name().clone(), tag.index)).collect(),
            cache: RwLock::new(Cache::new(&tags)),
            tags,
            changes,
        }
    }

    /// Carries on from the devices that had its name and its controller before a reload.
    pub(crate) fn inherit(
        &self,
        same_name: Option<&Arc<Self>>,
        same_controller: Option<&Arc<Self>>,
    ) {
        let mut cache = self.cache.write();
        // Subscribers go by name, and by the position to tell what is news.
        if let Some(old) = same_name {
            cache.position = old.cache.read().position;
        }
        if let Some(old) = same_controller {
            cache.inherit(&old.cache.read());
        }
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The port that it is on.
    pub fn port(&self) -> &Port {
        &self.port
    }

    /// Its number on that port.
    pub fn station(&self) -> u8 {
        self.station
    }

    /// Its model, if the configuration gives one.
    pub fn model(&self) -> Option<&str> {
        self.model.as_deref()
    }

    /// Its maker, where that is known.
    pub fn maker(&self) -> Option<&str> {
        self.maker
    }

    /// The zone that its clock is set in.
    pub fn time_zone(&self) -> &TimeZone {
        &self.time_zone
    }

    /// The tags whose pulse has not been released yet.
    pub fn owed_releases(&self) -> Vec<Name> {
        self.pulsing.lock().iter().map(|tag| tag.name().clone()).collect()
    }

    pub(crate) fn is_pulsing(&self, tag: &Tag) -> bool {
        self.pulsing.lock().iter().any(|each| each.index == tag.index)
    }

    pub(crate) fn set_pulsing(&self, tags: Vec<Arc<Tag>>) {
        *self.pulsing.lock() = tags;
    }

    /// Its tags, in the order of the configuration.
    pub fn tags(&self) -> &[Arc<Tag>] {
        &self.tags
    }

    /// The tag with this name.
    pub fn find_tag(&self, name: &str) -> Option<&Arc<Tag>> {
        self.by_name.get(name).map(|&index| &self.tags[index])
    }

    /// The tag with this name, or a message for whoever asked for it.
    pub fn tag(&self, name: &str) -> Result<&Arc<Tag>, String> {
        self.find_tag(name).ok_or_else(|| {
            let hint = did_you_mean(name, self.tags.iter().map(|tag| &**tag.name()));
            format!("`{}` has no tag `{name:.64}`; {hint}", self.name)
        })
    }

    /// Whether it answers.
    pub fn status(&self) -> Status {
        self.cache.read().status.clone()
    }

    /// The time since it last answered, if it ever has.
    pub fn silent_for(&self) -> Option<Duration> {
        self.cache.read().last_reply.map(|at| at.elapsed())
    }

    /// Calls `reader` with a way to get this device's samples, all as of the same moment.
    /// Polling waits meanwhile, so `reader` has to be quick.
    pub fn read<T>(&self, reader: impl for<'a> FnOnce(&'a dyn Fn(&Tag) -> &'a Sample) -> T) -> T {
        let cache = self.current_cache();
        reader(&|tag| cache.sample(tag.index))
    }

    /// The sample of one of this device's tags.
    pub fn sample(&self, tag: &Tag) -> Sample {
        self.current_cache().sample(tag.index).clone()
    }

    /// Its status and all its samples, as of the same moment.
    pub fn snapshot(&self) -> Change {
        self.snapshot_after(None).0
    }

    /// A snapshot, and how many changes of tags since `seen` it does not make up for.
    pub(crate) fn snapshot_after(&self, seen: Option<Position>) -> (Change, u64) {
        let cache = self.current_cache();
        let snapshot = Change {
            device: self.name.clone(),
            status: Some(cache.status.clone()),
            samples: cache.samples(),
            time: (self.port.queue.audit.wall_clock)(),
            position: cache.position,
        };
        (snapshot, seen.map_or(0, |seen| cache.overtaken_since(seen)))
    }

    /// Sets the value of a computed tag. Whoever computes it also decides its quality: it does not
    /// follow the device's status, and turns stale only if the tag has a `stale_after`.
    /// With `Err`, the tag keeps its last value and is `refused` for that reason.
    #[doc(hidden)]
    pub fn set_computed(&self, tag: &Tag, value: Result<(Raw, Quality, Timestamp), String>) {
        let is_own = self.tags.get(tag.index).is_some_and(|own| std::ptr::eq(&**own, tag));
        if !is_own || !tag.is_computed() {
            return tracing::error!("`{}` is no computed tag of `{}`", tag.name(), self.name);
        }
        self.update(|cache| match value {
            Ok((raw, quality, time)) if raw.kind() == tag.kind() => {
                cache.store_computed(tag.index, &raw, quality, time);
            }
            Ok(_) => cache.refuse(tag.index, "the computed value has the wrong type".into()),
            Err(why) => cache.refuse(tag.index, why.into()),
        });
    }

    /// A request that has waited out a pause must not find the values from before it still good.
    fn current_cache(&self) -> RwLockReadGuard<'_, Cache> {
        if self.port.queue.pauses.has_just_ended() {
            self.expire(Instant::now());
        }
        self.cache.read()
    }

    /// Changes the cache, and tells subscribers what came of it.
    pub(crate) fn update(&self, edit: impl FnOnce(&mut Cache)) {
        let mut cache = self.cache.write();
        let before = std::mem::discriminant(&cache.status);
        edit(&mut cache);
        let status =
            (std::mem::discriminant(&cache.status) != before).then(|| cache.status.clone());
        let samples = std::mem::take(&mut cache.changed);
        if status.is_some() || !samples.is_empty() {
            let position = cache.advance(&samples);
            let (device, time) = (self.name.clone(), (self.port.queue.audit.wall_clock)());
            let change = Change { device, status, samples, time, position };
            // Sent under the lock, to keep changes in order. It fails only if no one listens.
            let _ = self.changes.send(Some(Arc::new(change)));
        }
    }

    /// Marks what has grown too old, and returns when to look again.
    pub(crate) fn expire(&self, now: Instant) -> Option<Instant> {
        let next = self.cache.read().next_expiry()?;
        if next > now {
            return Some(next);
        }
        self.update(|cache| cache.expire(now));
        self.cache.read().next_expiry()
    }
}

/// Stored files hold this text, so its form has to stay. An identity can be long, or a phone number,
/// so it has only a digest of that.
fn controller_of<A>(spec: &DeviceSpec<A>, port: &Port) -> String {
    let digest = (!spec.identity.is_empty()).then(|| Tokens::sha256(&spec.identity));
    format!("{}#{}#{:.16}", port.path, spec.station, digest.unwrap_or_default())
}
