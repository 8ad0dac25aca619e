use std::sync::atomic::{AtomicU64, Ordering};
use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use serde_json::Value;
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::events::EventLog;
use crate::health::{Health, HealthReport};
use crate::pause::Pause;
use crate::pause::Pauses;
use crate::port::Actor;
use crate::write::{Allowances, RELOADING, STOPPING};
use crate::{
    Address, Caller, History, Listener, PortContext, ServiceMeter, WriteResult, WrittenValue,
};
use crate::{Change, Device, Driver, Name, Port, PortSpec, Subscription, did_you_mean};

/// How many changes a subscriber may fall behind before it gets a snapshot instead.
const BACKLOG: usize = 256;

/// The one handle through which services read, subscribe and write. Clones share everything.
#[derive(Clone)]
pub struct Gateway(Arc<Shared>);

struct Shared {
    devices: RwLock<BTreeMap<Name, Arc<Device>>>,
    ports: RwLock<Vec<Arc<Port>>>,
    /// `None` tells subscribers that the devices have changed.
    changes: broadcast::Sender<Option<Arc<Change>>>,
    generation: AtomicU64,
    meters: Mutex<BTreeMap<&'static str, Arc<ServiceMeter>>>,
    stopping: CancellationToken,
    audit: Arc<EventLog>,
    pauses: Arc<Pauses>,
    allowances: Arc<Allowances>,
    history: RwLock<Option<Arc<dyn History>>>,
}

impl Default for Gateway {
    fn default() -> Self {
        Self::with_wall_clock(Timestamp::now)
    }
}

impl Gateway {
    /// A gateway with no ports, which dates samples by `wall_clock`. No schedule depends on it.
    pub fn with_wall_clock(wall_clock: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared {
            devices: RwLock::default(),
            ports: RwLock::default(),
            changes: broadcast::Sender::new(BACKLOG),
            stopping: CancellationToken::new(),
            audit: Arc::new(EventLog::new(Arc::new(wall_clock))),
            pauses: Arc::default(),
            allowances: Arc::default(),
            generation: AtomicU64::new(0),
            meters: Mutex::default(),
            history: RwLock::default(),
        }))
    }

    /// Adds a port and its devices, and returns its actor, which runs until [`stop`](Self::stop).
    /// A device takes the place of one with its name, and takes over its controller's values.
    pub fn add_port<D: Driver>(
        &self,
        spec: &PortSpec<D::Address>,
        driver: D,
    ) -> impl Future<Output = ()> + Send + use<D> {
        let (port, devices) = self.register(spec);
        Actor::new(self.clone(), port, spec, devices, driver).run()
    }

    /// The same for a port whose controllers are not polled.
    pub fn add_listening_port<L: Listener>(
        &self,
        spec: &PortSpec<L::Address>,
        listener: L,
    ) -> impl Future<Output = ()> + Send + use<L> {
        let (port, devices) = self.register(spec);
        PortContext::new(self.clone(), port, spec, devices).run(listener)
    }

    fn register<A: Address>(&self, spec: &PortSpec<A>) -> (Arc<Port>, Vec<Arc<Device>>) {
        let (audit, pauses) = (Arc::clone(&self.0.audit), Arc::clone(&self.0.pauses));
        let port = Arc::new(Port::new(spec, audit, pauses, self.0.stopping.child_token()));
        let device = |each| {
            let (changes, allowances) = (self.changes().clone(), Arc::clone(&self.0.allowances));
            Arc::new(Device::new(each, Arc::clone(&port), changes, allowances))
        };
        let devices: Vec<_> = spec.devices.iter().map(device).collect();
        let mut all = self.0.devices.write();
        for device in &devices {
            let same_controller = all.values().find(|old| old.controller == device.controller);
            device.inherit(all.get(device.name()), same_controller);
        }
        all.extend(devices.iter().map(|device| (device.name().clone(), Arc::clone(device))));
        self.0.ports.write().push(Arc::clone(&port));
        (port, devices)
    }

    /// Has a port's actor end as at a stop, but leave its devices' values as they are.
    pub fn retire_port(&self, name: &str) {
        for port in self.ports().iter().filter(|port| **port.name() == *name) {
            port.ending.cancel();
            port.queue.close(RELOADING);
        }
    }

    /// Drops the retired ports, with those of their devices that no new port has taken over, and
    /// gives every subscriber a new snapshot.
    pub fn forget_retired_ports(&self) {
        self.0.devices.write().retain(|_, device| !device.port().ending.is_cancelled());
        self.0.ports.write().retain(|port| !port.ending.is_cancelled());
        self.0.allowances.forget_idle();
        self.0.generation.fetch_add(1, Ordering::Relaxed);
        let _ = self.0.changes.send(None);
    }

    /// A number that changes whenever the devices or their tags may have.
    pub fn generation(&self) -> u64 {
        self.0.generation.load(Ordering::Relaxed)
    }

    /// Marks values stale as they age, and notices pauses, until [`stop`](Self::stop). It is no
    /// part of the actors, so that a stuck one cannot leave old values looking good.
    pub async fn mark_stale_values(self) {
        // A value that is first read during a sleep may expire before that sleep ends.
        const LONGEST_SLEEP: Duration = Duration::from_millis(250);
        self.stopping()
            .run_until_cancelled(async {
                loop {
                    let now = Instant::now();
                    let devices = self.devices();
                    let expiries = devices.iter().filter_map(|device| device.expire(now));
                    let next = expiries.fold(now + LONGEST_SLEEP, Instant::min);
                    self.0.pauses.beat(self.now());
                    sleep_until(next).await;
                }
            })
            .await;
        self.0.pauses.stop_beating();
    }

    /// The last time that the process was frozen for 2 s or more.
    pub fn last_pause(&self) -> Option<Pause> {
        self.0.pauses.last()
    }

    /// Answers every queued write, and has each actor end after its exchange in flight.
    pub fn stop(&self) {
        self.0.stopping.cancel();
        self.0.audit.components.log_every_loss();
        for port in self.ports() {
            port.queue.close(STOPPING);
        }
    }

    /// Every device, by name.
    pub fn devices(&self) -> Vec<Arc<Device>> {
        self.0.devices.read().values().cloned().collect()
    }

    /// The device with this name.
    pub fn find_device(&self, name: &str) -> Option<Arc<Device>> {
        self.0.devices.read().get(name).cloned()
    }

    /// The device with this name, or a message for whoever asked for it.
    pub fn device(&self, name: &str) -> Result<Arc<Device>, String> {
        let devices = self.0.devices.read();
        devices.get(name).cloned().ok_or_else(|| {
            let hint = did_you_mean(name, devices.keys().map(|known| &**known));
            format!("there is no device `{name:.64}`; {hint}")
        })
    }

    /// Every port.
    pub fn ports(&self) -> Vec<Arc<Port>> {
        self.0.ports.read().clone()
    }

    /// A port whose actor has stopped making progress. A missing port or a silent line is not one.
    pub fn stuck_port(&self) -> Option<Name> {
        self.ports().iter().find(|port| port.is_stuck()).map(|port| port.name().clone())
    }

    /// Follows the cache from now on.
    pub fn subscribe(&self) -> Subscription {
        Subscription::new(self.clone())
    }

    /// Records a write that a service has had to refuse before it reached the write path.
    pub fn refuse_write(
        &self,
        caller: &Caller,
        device: &str,
        tag: Option<&str>,
        result: &WriteResult,
    ) {
        let values = tag.map(|tag| WrittenValue::new(tag, Value::Null, Value::Null));
        self.0.audit.record_write(caller, device, values.into_iter(), result, false, None);
    }

    /// The history store, where there is one.
    pub fn history(&self) -> Option<Arc<dyn History>> {
        self.0.history.read().clone()
    }

    /// Offers a history store to the services, or takes it away.
    pub fn set_history(&self, history: Option<Arc<dyn History>>) {
        *self.0.history.write() = history;
    }

    /// How many writes there have been, by service and outcome.
    pub fn write_counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.0.audit.write_counts()
    }

    /// The meter in which a service shows how it is doing.
    pub fn meter(&self, service: &'static str) -> Arc<ServiceMeter> {
        Arc::clone(self.0.meters.lock().entry(service).or_default())
    }

    /// Every service's meter.
    pub fn meters(&self) -> BTreeMap<&'static str, Arc<ServiceMeter>> {
        self.0.meters.lock().clone()
    }

    /// Where a service or a store reports whether it works, and what it has lost.
    pub fn health(&self, component: &'static str) -> Arc<Health> {
        self.0.audit.components.health(component)
    }

    /// How each of them is doing.
    pub fn components(&self) -> BTreeMap<&'static str, HealthReport> {
        let all = self.0.audit.components.all();
        all.into_iter().map(|(name, health)| (name, health.report())).collect()
    }

    /// Drops the report and the alarm of a component that is no longer configured.
    pub fn forget_component(&self, component: &str) {
        self.0.audit.components.forget(component);
    }

    pub(crate) fn pauses(&self) -> &Pauses {
        &self.0.pauses
    }

    pub(crate) fn changes(&self) -> &broadcast::Sender<Option<Arc<Change>>> {
        &self.0.changes
    }

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.stopping
    }

    pub(crate) fn log(&self) -> &EventLog {
        &self.0.audit
    }

    /// The time by which samples are dated.
    pub fn now(&self) -> Timestamp {
        (self.0.audit.wall_clock)()
    }
}
