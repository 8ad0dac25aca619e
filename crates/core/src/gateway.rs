use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use parking_lot::RwLock;
use tokio::sync::broadcast;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::port::Actor;
use crate::{Change, Device, Driver, Name, Port, PortSpec, Subscription, did_you_mean};

/// How many changes a subscriber may fall behind before it gets a snapshot instead.
const BACKLOG: usize = 256;

/// The one handle through which services read, subscribe and write. Clones share everything.
#[derive(Clone)]
pub struct Gateway(Arc<Shared>);

struct Shared {
    devices: RwLock<BTreeMap<Name, Arc<Device>>>,
    ports: RwLock<Vec<Arc<Port>>>,
    changes: broadcast::Sender<Arc<Change>>,
    stopping: CancellationToken,
    wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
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
            wall_clock: Box::new(wall_clock),
        }))
    }

    /// Adds a port and its devices, and returns its actor, which runs until [`stop`](Self::stop).
    pub fn add_port<D: Driver>(
        &self,
        spec: &PortSpec<D::Address>,
        driver: D,
    ) -> impl Future<Output = ()> + Send + use<D> {
        let port = Arc::new(Port::new(spec));
        let device = |each| Arc::new(Device::new(each, Arc::clone(&port), self.changes().clone()));
        let devices: Vec<_> = spec.devices.iter().map(device).collect();
        let named = devices.iter().map(|device| (device.name().clone(), Arc::clone(device)));
        self.0.devices.write().extend(named);
        self.0.ports.write().push(Arc::clone(&port));
        Actor::new(self.clone(), port, spec, devices, driver).run()
    }

    /// Marks values stale as they age, until [`stop`](Self::stop). It is no part of the actors,
    /// so that a stuck one cannot leave old values looking good.
    pub async fn watch_ages(self) {
        // A value that is first read during a sleep may expire before that sleep ends.
        const LONGEST_SLEEP: Duration = Duration::from_millis(250);
        self.stopping()
            .run_until_cancelled(async {
                loop {
                    let now = Instant::now();
                    let devices = self.devices();
                    let expiries = devices.iter().filter_map(|device| device.expire(now));
                    sleep_until(expiries.fold(now + LONGEST_SLEEP, Instant::min)).await;
                }
            })
            .await;
    }

    /// Answers every queued write, and has each actor end after its exchange in flight.
    pub fn stop(&self) {
        self.0.stopping.cancel();
        for port in self.ports() {
            port.queue.close();
        }
    }

    /// Every device, by name.
    pub fn devices(&self) -> Vec<Arc<Device>> {
        self.0.devices.read().values().cloned().collect()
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

    /// Follows the cache from now on.
    pub fn subscribe(&self) -> Subscription {
        Subscription::new(self.clone())
    }

    pub(crate) fn changes(&self) -> &broadcast::Sender<Arc<Change>> {
        &self.0.changes
    }

    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.0.stopping
    }

    pub(crate) fn wall_time(&self) -> Timestamp {
        (self.0.wall_clock)()
    }
}
