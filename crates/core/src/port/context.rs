//! Ports whose controllers cannot be polled, and send their values unasked.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::time::Instant;

use super::WriteRequest;
use super::handle::{REOPEN_RETRY, STOPPED};
use crate::health::Health;
use crate::{Address, Device, FaultKind, Gateway, Port, PortSpec, Raw, Status};

/// A driver for a link that cannot be polled. Each tag on such a link needs a `stale_after`.
pub trait Listener: Send + 'static {
    /// An address in one of this link's controllers.
    type Address: Address;

    /// Opens the port, and serves it until it is lost. Returns why it was lost, and what to do
    /// about it. The future is dropped at a stop or a reload.
    fn run(&mut self, context: &PortContext<Self::Address>) -> impl Future<Output = String> + Send;

    /// Closes the port.
    fn close(&mut self) -> impl Future<Output = ()> + Send;
}

/// A [`Listener`]'s access to the gateway: it posts values here, and takes its writes from here.
/// Each `device` argument is an index into the port's list of devices.
pub struct PortContext<A> {
    gateway: Gateway,
    port: Arc<Port>,
    /// Each device, with the address of each of its tags.
    devices: Vec<(Arc<Device>, Vec<A>)>,
}

impl Gateway {
    /// Like [`add_port`](Self::add_port), but for a port whose controllers are not polled.
    pub fn add_listening_port<L: Listener>(
        &self,
        spec: &PortSpec<L::Address>,
        listener: L,
    ) -> impl Future<Output = ()> + Send + use<L> {
        let (port, devices) = self.register(spec);
        let addresses = spec
            .devices
            .iter()
            .map(|device| device.tags.iter().map(|(_, address, _)| address.clone()).collect());
        let context = PortContext {
            gateway: self.clone(),
            port,
            devices: devices.into_iter().zip(addresses).collect(),
        };
        context.run(listener)
    }
}

impl<A: Address> PortContext<A> {
    async fn run(self, mut listener: impl Listener<Address = A>) {
        let mut retry = REOPEN_RETRY;
        while let Some(problem) = self.port.ending().run_until_cancelled(listener.run(&self)).await
        {
            self.set_problem(&problem);
            listener.close().await;
            self.port.ending().run_until_cancelled(retry.wait()).await;
        }
        listener.close().await;
        if self.gateway.stopping().is_cancelled() {
            self.show_problem(STOPPED);
        }
    }

    /// The current time on the clock that gives samples their timestamps.
    pub fn now(&self) -> Timestamp {
        self.gateway.now()
    }

    /// Where the listener reports lost messages, and failures of its own store.
    #[doc(hidden)]
    pub fn health(&self, component: &'static str) -> Arc<Health> {
        self.gateway.health(component)
    }

    /// Reports that the link works, and that the listener is not stuck. Call it every few seconds.
    pub fn set_working(&self, note: Option<String>) {
        self.port.meter().note_progress();
        self.port.meter().set_open(note);
    }

    /// Reports that the link does not work, which sets every device offline.
    pub fn set_problem(&self, problem: &str) {
        self.port.log_problem(problem);
        self.show_problem(problem);
    }

    fn show_problem(&self, problem: &str) {
        self.devices.iter().for_each(|(device, _)| device.set_offline(&problem.into()));
        self.port.meter().note_progress();
        self.port.meter().set_closed(problem);
    }

    /// Adds an exchange that has just ended to the port's statistics.
    pub fn count(&self, began: Instant, fault: Option<FaultKind>) {
        self.port.meter().count_exchange(began, fault);
    }

    /// Sets a device offline, and rejects its waiting writes.
    pub fn set_offline(&self, device: usize, detail: &str) {
        let (device, _) = &self.devices[device];
        device.warn_if_newly_offline(detail);
        device.set_offline(&detail.into());
    }

    /// Sets a device online, and stores its values.
    ///
    /// `read` is called with each tag's address. It returns a value, or the reason why the tag is
    /// refused, or `None` to leave the tag as it is. `sent_at` is when the controller sent the
    /// values, or `None` if they do not come from the controller.
    pub fn post(
        &self,
        device: usize,
        sent_at: Option<Timestamp>,
        read: impl Fn(&A) -> Option<Result<Raw, String>>,
    ) {
        let (device, addresses) = &self.devices[device];
        let now = self.now();
        let time = sent_at.map_or(now, |sent_at| sent_at.min(now));
        let age = now.duration_since(time).unsigned_abs();
        let comes_online = device.status() != Status::Online;
        device.update(|cache| {
            for (tag, address) in addresses.iter().enumerate() {
                // A cached time in the future means that the host's clock has been set back, and
                // then it says nothing about which value is newer.
                let has_newer = cache.sample(tag).time.is_some_and(|at| time < at && at <= now);
                match read(address).filter(|_| !has_newer) {
                    Some(Ok(raw)) => cache.store_delayed(tag, &raw, age, time),
                    Some(Err(why)) => cache.mark_refused(tag, why.into()),
                    None => {}
                }
            }
            if let Some(replied) = sent_at.and(Instant::now().checked_sub(age)) {
                cache.note_reply(replied);
            }
            if comes_online {
                cache.set_status(Status::Online);
                cache.stop_showing_offline();
            }
        });
        if comes_online {
            self.port.forget_problem();
            tracing::info!(device = %device.name(), "online");
        }
    }

    /// Records a text message from a controller in the event log.
    pub fn record_message(&self, device: usize, text: &str, detail: Option<String>) {
        self.gateway.log().record_message(self.devices[device].0.name(), text, detail);
    }

    /// Waits until there may be a new write. Cancel-safe.
    pub async fn arrival(&self) {
        self.port.queue().arrival().await;
    }

    /// Takes a device's oldest waiting write, if `fits` accepts its first address.
    pub fn take_write(&self, device: usize, fits: impl Fn(&A) -> bool) -> Option<WriteRequest<A>> {
        let (device, addresses) = &self.devices[device];
        let job = self.port.queue().take_if(
            |job| job.station_number() == device.station(),
            |job| job.items().next().is_some_and(|item| fits(&addresses[item.tag.index])),
        )?;
        Some(WriteRequest::new(job, Arc::clone(device), addresses))
    }
}
