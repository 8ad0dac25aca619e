//! A validated port, whatever its driver.

use std::any::Any;
use std::path::{Path, PathBuf};

use a2gw_core::{DeviceSpec, Gateway, PortSpec};
use a2gw_drivers::{TraceSink, Transport};

use super::{AnyAddress, ConfiguredPort, PortFuture, Protocol};

/// The folder in `data_dir` that holds the pending releases of pulses.
pub(crate) const RELEASES_FOLDER: &str = "releases";

pub(crate) struct PortSetup {
    pub(crate) spec: PortSpec<AnyAddress>,
    pub(crate) transport: Transport,
    pub(crate) is_polled: bool,
    data_dir: Option<PathBuf>,
    driver: Box<dyn DriverSettings>,
}

impl PortSetup {
    pub(super) fn new<P: Protocol>(port: ConfiguredPort<P>, is_polled: bool) -> Self {
        let ConfiguredPort { spec, transport, settings, devices, data_dir } = port;
        Self {
            spec: spec.with_addresses(|address| Some(AnyAddress::new(address.clone()))),
            transport,
            is_polled,
            data_dir,
            driver: Box::new(TypedSettings { port: settings, devices }),
        }
    }

    pub(super) fn set_data_dir(&mut self, data_dir: &Path) {
        // Even a port with no pulse tag needs this, as a release may still be pending from an
        // earlier configuration.
        self.spec.releases_folder = Some(data_dir.join(RELEASES_FOLDER));
        self.transport.adapter_file = Some(data_dir.join("adapters").join(&*self.spec.name));
        self.data_dir = Some(data_dir.into());
    }

    pub(super) fn needs_data_dir(&self) -> bool {
        self.has_pulses() || self.driver.needs_data_dir()
    }

    pub(crate) fn has_pulses(&self) -> bool {
        let mut tags = self.spec.devices.iter().flat_map(|device| &device.tags);
        tags.any(|(_, _, options)| options.pulse.is_some())
    }

    /// The driver's extra lines for `a2gw check` about the device with this index.
    pub(crate) fn describe_device(&self, index: usize) -> String {
        self.driver.describe(index)
    }

    /// Lets each device take over its driver's state from before a reload, if `old` is the same line.
    pub(crate) fn inherit(&mut self, old: &Self) {
        if self.spec.path != old.spec.path {
            return;
        }
        for (index, device) in self.spec.devices.iter().enumerate() {
            // The identity counts more than the name, so that the state follows a rename.
            let likeness =
                |old: &DeviceSpec<_>| (old.identity == device.identity, old.name == device.name);
            let best = old.spec.devices.iter().map(likeness).enumerate().max_by_key(|each| each.1);
            if let Some((old_index, (true, _) | (_, true))) = best {
                self.driver.inherit(index, &*old.driver, old_index);
            }
        }
    }

    /// Adds the port to the gateway, and returns its actor.
    pub(crate) fn start(&self, gateway: &Gateway, trace: Option<TraceSink>) -> PortFuture {
        self.driver.start(self, gateway, trace)
    }
}

/// A reload leaves a port alone if its old and its new setup are equal.
impl PartialEq for PortSetup {
    fn eq(&self, other: &Self) -> bool {
        // The endpoint is compared as part of the spec.
        let line = |port: &Self| (port.transport.framing, port.transport.pause);
        self.spec == other.spec && line(self) == line(other) && self.driver.equals(&*other.driver)
    }
}

/// A [`TypedSettings`] with its protocol type erased.
trait DriverSettings: Any + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
    fn needs_data_dir(&self) -> bool;
    fn describe(&self, device: usize) -> String;
    fn inherit(&mut self, device: usize, old: &dyn Any, old_device: usize);
    fn start(&self, setup: &PortSetup, gateway: &Gateway, trace: Option<TraceSink>) -> PortFuture;
}

#[derive(PartialEq)]
struct TypedSettings<P: Protocol> {
    port: P,
    devices: Vec<P::Device>,
}

impl<P: Protocol> DriverSettings for TypedSettings<P> {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn needs_data_dir(&self) -> bool {
        P::NEEDS_DATA_DIR
    }

    fn describe(&self, device: usize) -> String {
        P::describe(&self.devices[device])
    }

    fn inherit(&mut self, device: usize, old: &dyn Any, old_device: usize) {
        if let Some(old) = old.downcast_ref::<Self>() {
            P::inherit(&mut self.devices[device], &old.devices[old_device]);
        }
    }

    fn start(&self, setup: &PortSetup, gateway: &Gateway, trace: Option<TraceSink>) -> PortFuture {
        let mut transport = setup.transport.clone();
        transport.record = Some(gateway.trace_record(&setup.spec.name));
        let port = ConfiguredPort {
            spec: setup.spec.with_addresses(AnyAddress::downcast),
            transport,
            settings: self.port.clone(),
            devices: self.devices.clone(),
            data_dir: setup.data_dir.clone(),
        };
        P::start(port, gateway, trace)
    }
}
