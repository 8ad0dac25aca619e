//! The handle that ties devices, ports and the event log together.

use std::sync::atomic::{AtomicU64, Ordering};
use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use parking_lot::{Mutex, RwLock};
use serde_json::Value;
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::change::Broadcast;
use crate::device::DeviceContext;
use crate::events::EventLog;
use crate::health::{Health, HealthReport};
use crate::pause::{Pause, Pauses};
use crate::trace::{RecordedLines, TraceRecord};
use crate::wall_clock::WallClock;
use crate::write::{Queue, RecentWrites, STOPPING, WriteContext};
use crate::{
    Address, Caller, Device, History, Name, Port, PortSpec, ServiceMeter, WriteResult,
    WrittenValue, did_you_mean,
};

/// How many changes a subscriber may fall behind before it gets a snapshot instead.
const MAX_SUBSCRIBER_LAG: usize = 256;
/// How long a write to a computed tag may wait to be taken.
const COMPUTED_WRITE_TIMEOUT: Duration = Duration::from_secs(3);

/// The one handle through which services read, subscribe and write. Clones share everything.
#[derive(Clone)]
pub struct Gateway(Arc<Shared>);

struct Shared {
    devices: RwLock<BTreeMap<Name, Arc<Device>>>,
    ports: RwLock<Vec<Arc<Port>>>,
    /// By the port's name, so that a recording goes on when a reload replaces its port.
    traces: Mutex<BTreeMap<Name, Arc<TraceRecord>>>,
    context: Arc<DeviceContext>,
    generation: AtomicU64,
    meters: Mutex<BTreeMap<&'static str, Arc<ServiceMeter>>>,
    stopping: CancellationToken,
    log: Arc<EventLog>,
    history: RwLock<Option<Arc<dyn History>>>,
}

impl Default for Gateway {
    fn default() -> Self {
        Self::with_wall_clock(Timestamp::now)
    }
}

impl Gateway {
    /// A gateway with no ports, which takes its timestamps from `wall_clock`. Scheduling does not
    /// use that clock.
    pub fn with_wall_clock(wall_clock: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        let wall_clock: WallClock = Arc::new(wall_clock);
        let log = Arc::new(EventLog::new(Arc::clone(&wall_clock)));
        let pauses = Arc::<Pauses>::default();
        let computed_writes = Arc::new(Queue::new(WriteContext {
            write_timeout: COMPUTED_WRITE_TIMEOUT,
            max_exchange_time: COMPUTED_WRITE_TIMEOUT,
            log: Arc::clone(&log),
            pauses: Arc::clone(&pauses),
        }));
        let context = DeviceContext {
            changes: broadcast::Sender::new(MAX_SUBSCRIBER_LAG),
            recent_writes: RecentWrites::default(),
            computed_writes,
            pauses,
            wall_clock,
        };
        Self(Arc::new(Shared {
            devices: RwLock::default(),
            ports: RwLock::default(),
            traces: Mutex::default(),
            context: Arc::new(context),
            stopping: CancellationToken::new(),
            log,
            generation: AtomicU64::new(0),
            meters: Mutex::default(),
            history: RwLock::default(),
        }))
    }

    /// Creates a port and its devices, and makes them visible to the services.
    pub(crate) fn register<A: Address>(&self, spec: &PortSpec<A>) -> (Arc<Port>, Vec<Arc<Device>>) {
        let Shared { log, context, stopping, .. } = &*self.0;
        let pauses = Arc::clone(&context.pauses);
        let port = Arc::new(Port::new(spec, Arc::clone(log), pauses, stopping.child_token()));
        let mut last = self.0.devices.read().values().next_back().cloned();
        let device = |spec| {
            let device = Device::new(spec, last.as_deref(), Arc::clone(&port), Arc::clone(context));
            Arc::clone(last.insert(Arc::new(device)))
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

    /// Ends a port's actor as [`stop`](Self::stop) does, but leaves its devices' values as they
    /// are, for the port that replaces it.
    pub fn retire_port(&self, name: &str) {
        for port in self.ports().iter().filter(|port| **port.name() == *name) {
            port.retire();
        }
    }

    /// Drops the retired ports, with those of their devices that no new port has taken over, and
    /// gives every subscriber a new snapshot.
    pub fn forget_retired_ports(&self) {
        self.0.devices.write().retain(|_, device| !device.port().ending().is_cancelled());
        self.0.ports.write().retain(|port| !port.ending().is_cancelled());
        let ports = self.ports();
        self.0.traces.lock().retain(|name, _| ports.iter().any(|port| port.name() == name));
        self.0.context.recent_writes.forget_idle();
        self.0.generation.fetch_add(1, Ordering::Relaxed);
        let _ = self.changes().send(Broadcast::Reconfigured);
    }

    /// A number that changes whenever the devices or their tags may have.
    pub fn generation(&self) -> u64 {
        self.0.generation.load(Ordering::Relaxed)
    }

    /// Marks values stale as they age, and detects pauses of the process, until
    /// [`stop`](Self::stop). This runs apart from the actors, so that a stuck actor cannot leave
    /// old values looking good.
    pub async fn mark_stale_values(self) {
        // A value that is first read during a sleep may expire before that sleep ends, so sleeps
        // are kept short.
        const MAX_SLEEP: Duration = Duration::from_millis(250);
        self.stopping()
            .run_until_cancelled(async {
                loop {
                    let now = Instant::now();
                    let devices = self.devices();
                    let expiries = devices.iter().filter_map(|device| device.expire(now));
                    let next = expiries.fold(now + MAX_SLEEP, Instant::min);
                    self.pauses().beat(self.now());
                    sleep_until(next).await;
                }
            })
            .await;
        self.pauses().stop_beating();
    }

    /// The latest pause, in which the process was frozen for 2 s or more.
    #[doc(hidden)]
    pub fn last_pause(&self) -> Option<Pause> {
        self.pauses().last()
    }

    /// Answers every queued write, and tells each actor to end after its exchange in flight.
    pub fn stop(&self) {
        self.0.stopping.cancel();
        self.computed_writes().close(STOPPING);
        for port in self.ports() {
            port.queue().close(STOPPING);
        }
    }

    /// Every device, sorted by name.
    pub fn devices(&self) -> Vec<Arc<Device>> {
        self.0.devices.read().values().cloned().collect()
    }

    /// The device with this name.
    pub fn find_device(&self, name: &str) -> Option<Arc<Device>> {
        self.0.devices.read().get(name).cloned()
    }

    /// The device with this name. `Err` is a message for the user, with a hint at a similar name.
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

    /// Where the driver of the port with this name records its frames.
    #[doc(hidden)]
    pub fn trace_record(&self, port: &Name) -> Arc<TraceRecord> {
        Arc::clone(self.0.traces.lock().entry(port.clone()).or_default())
    }

    /// Starts to record a port's frames, or goes on with it. Two minutes after the last call, the
    /// recording ends and its lines are dropped. Call it within a Tokio runtime.
    #[doc(hidden)]
    pub fn record_frames(&self, port: &Port) {
        self.trace_record(port.name()).prolong(self.now());
    }

    /// What is recorded of a port, as a `--trace` file. It has no secret and no phone number.
    #[doc(hidden)]
    pub fn recorded_trace(&self, port: &Port) -> String {
        self.trace_record(port.name()).to_file(port.name())
    }

    /// What is recorded of a port, after the line with this id.
    #[doc(hidden)]
    pub fn recorded_lines(&self, port: &Port, after: Option<u64>) -> RecordedLines {
        self.trace_record(port.name()).lines_after(after)
    }

    /// A port whose actor has stopped making progress. A missing port or a silent line does not
    /// count as stuck.
    pub fn stuck_port(&self) -> Option<Name> {
        self.ports().iter().find(|port| port.is_stuck()).map(|port| port.name().clone())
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
        self.0.log.record_write(caller, device, values.into_iter(), result, false, None);
    }

    /// The history store, if there is one.
    pub fn history(&self) -> Option<Arc<dyn History>> {
        self.0.history.read().clone()
    }

    /// Offers a history store to the services, or takes it away.
    pub fn set_history(&self, history: Option<Arc<dyn History>>) {
        *self.0.history.write() = history;
    }

    /// How many writes there have been, by service and outcome.
    pub fn write_counts(&self) -> BTreeMap<(&'static str, &'static str), u64> {
        self.0.log.write_counts()
    }

    /// The meter in which a service counts its connections, messages and errors.
    pub fn meter(&self, service: &'static str) -> Arc<ServiceMeter> {
        Arc::clone(self.0.meters.lock().entry(service).or_default())
    }

    /// Every service's meter.
    pub fn meters(&self) -> BTreeMap<&'static str, Arc<ServiceMeter>> {
        self.0.meters.lock().clone()
    }

    /// Where a service or a store reports whether it works, and what it has lost.
    #[doc(hidden)]
    pub fn health(&self, component: &str) -> Arc<Health> {
        self.0.log.components.health(component)
    }

    /// Logs the losses that the log's rate limit has held back. Call it once the services have
    /// ended, as their last moments can bring thousands.
    #[doc(hidden)]
    pub fn log_last_losses(&self) {
        self.0.log.components.stop_deferring_losses();
    }

    /// The health report of every service and store.
    #[doc(hidden)]
    pub fn components(&self) -> BTreeMap<String, HealthReport> {
        let all = self.0.log.components.all();
        all.into_iter().map(|(name, health)| (name, health.report())).collect()
    }

    /// Drops the report and the alarm of a component that is no longer configured.
    #[doc(hidden)]
    pub fn forget_component(&self, component: &str) {
        self.0.log.components.forget(component);
    }

    pub(crate) fn computed_writes(&self) -> &Queue {
        &self.0.context.computed_writes
    }

    pub(crate) fn pauses(&self) -> &Pauses {
        &self.0.context.pauses
    }

    pub(crate) fn changes(&self) -> &broadcast::Sender<Broadcast> {
        &self.0.context.changes
    }

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.stopping
    }

    pub(crate) fn log(&self) -> &EventLog {
        &self.0.log
    }

    /// The current time on the clock that gives samples their timestamps.
    pub fn now(&self) -> Timestamp {
        (self.0.context.wall_clock)()
    }
}
