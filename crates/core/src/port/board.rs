//! The actor of a port whose controllers speak when they like.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::{REOPEN_AFTER, STOPPED, WriteRequest};
use crate::health::Health;
use crate::{Address, Device, FaultKind, Gateway, Port, PortSpec, Raw, Status};

/// One kind of link that cannot be polled. Its tags need a `stale_after`.
pub trait Listener: Send + 'static {
    /// What its controllers tell, or can be told.
    type Address: Address;

    /// Opens the port, and serves it until it is lost. The result says why, and what to do.
    /// It is cancelled when the port is to end.
    fn run(&mut self, board: &PortContext<Self::Address>) -> impl Future<Output = String> + Send;

    /// Lets go of the port.
    fn close(&mut self) -> impl Future<Output = ()> + Send;
}

/// Where a [`Listener`] posts what it hears, and finds the writes. A `device` is a place in the
/// port's list of them.
pub struct PortContext<A> {
    gateway: Gateway,
    port: Arc<Port>,
    /// Each with the address of every tag.
    devices: Vec<(Arc<Device>, Vec<A>)>,
    logged_problem: Mutex<Option<String>>,
}

impl<A: Address> PortContext<A> {
    pub(crate) fn new(
        gateway: Gateway,
        port: Arc<Port>,
        spec: &PortSpec<A>,
        devices: Vec<Arc<Device>>,
    ) -> Self {
        let addresses =
            spec.devices.iter().map(|spec| spec.tags.iter().map(|tag| tag.1.clone()).collect());
        Self {
            gateway,
            port,
            devices: devices.into_iter().zip(addresses).collect(),
            logged_problem: Mutex::default(),
        }
    }

    pub(crate) async fn run(self, mut listener: impl Listener<Address = A>) {
        while let Some(problem) = self.port.ending.run_until_cancelled(listener.run(&self)).await {
            self.set_problem(&problem);
            listener.close().await;
            self.port.ending.run_until_cancelled(sleep(REOPEN_AFTER)).await;
        }
        listener.close().await;
        if self.gateway.stopping().is_cancelled() {
            self.show_problem(STOPPED);
        }
    }

    /// The time by which samples are dated.
    pub fn now(&self) -> Timestamp {
        self.gateway.now()
    }

    /// Where the listener reports on a store of its own, or on messages that it has lost.
    pub fn health(&self, component: &'static str) -> Arc<Health> {
        self.gateway.health(component)
    }

    /// Shows that the link works, and that its listener is not stuck. It is due every few seconds.
    pub fn set_working(&self, note: Option<String>) {
        let mut meter = self.port.meter.lock();
        meter.progressed = Instant::now();
        (meter.report.open, meter.report.detail, meter.report.note) = (true, None, note);
    }

    /// Shows that it does not, which makes every device offline.
    pub fn set_problem(&self, problem: &str) {
        if self.logged_problem.lock().replace(problem.into()).as_deref() != Some(problem) {
            tracing::warn!(port = %self.port.name(), "{problem}");
        }
        self.show_problem(problem);
    }

    fn show_problem(&self, problem: &str) {
        self.devices.iter().for_each(|(device, _)| self.show_offline(device, problem));
        let mut meter = self.port.meter.lock();
        meter.progressed = Instant::now();
        (meter.report.open, meter.report.detail, meter.report.note) =
            (false, Some(problem.into()), None);
    }

    /// Counts an exchange in the line's health.
    pub fn count(&self, began: Instant, fault: Option<FaultKind>) {
        self.port.meter.lock().count(began, fault);
    }

    /// Shows that a device cannot be reached, and turns its writes away.
    pub fn set_offline(&self, device: usize, detail: &str) {
        let (device, _) = &self.devices[device];
        if !matches!(device.status(), Status::Offline(_)) {
            tracing::warn!(device = %device.name(), "offline: {detail}");
        }
        self.show_offline(device, detail);
    }

    fn show_offline(&self, device: &Device, detail: &str) {
        device.update(|cache| cache.set_status(Status::Offline(detail.into())));
        self.port.queue.turn_away(device.station(), detail);
    }

    /// Shows that a device can be reached, with what `read` has for its addresses: a value, or why
    /// there is none. `said` is when the controller said so, if it is the controller that did.
    pub fn post(
        &self,
        device: usize,
        said: Option<Timestamp>,
        read: impl Fn(&A) -> Option<Result<Raw, String>>,
    ) {
        let ((device, addresses), now) = (&self.devices[device], self.now());
        let time = said.map_or(now, |said| said.min(now));
        let age = now.duration_since(time).unsigned_abs();
        let returns = device.status() != Status::Online;
        device.update(|cache| {
            for (tag, address) in addresses.iter().enumerate() {
                // After a step back of the host's clock, the order is not known.
                let has_later = cache.sample(tag).time.is_some_and(|at| time < at && at <= now);
                match read(address).filter(|_| !has_later) {
                    Some(Ok(raw)) => cache.store_late(tag, &raw, age, time),
                    Some(Err(why)) => cache.refuse(tag, why.into()),
                    None => {}
                }
            }
            cache.last_reply = said.and(Instant::now().checked_sub(age)).max(cache.last_reply);
            if returns {
                cache.set_status(Status::Online);
                cache.stop_showing_offline();
            }
        });
        if returns {
            *self.logged_problem.lock() = None;
            tracing::info!(device = %device.name(), "online");
        }
    }

    /// Puts a controller's own words into the event log.
    pub fn record_message(&self, device: usize, text: &str, detail: Option<String>) {
        self.gateway.log().record_message(self.devices[device].0.name(), text, detail);
    }

    /// Waits until there may be a new write. It can be cancelled.
    pub async fn arrival(&self) {
        self.port.queue.arrival.notified().await;
    }

    /// A device's oldest write, if its first address `fits`.
    pub fn take_write(&self, device: usize, fits: impl Fn(&A) -> bool) -> Option<WriteRequest<A>> {
        let (device, addresses) = &self.devices[device];
        let job = self.port.queue.take_if(
            |job| job.station == device.station(),
            |job| job.items().next().is_some_and(|item| fits(&addresses[item.tag.index])),
        )?;
        Some(WriteRequest::new(job, Arc::clone(device), addresses))
    }
}
