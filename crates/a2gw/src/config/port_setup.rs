//! A validated port, whatever its driver.

use std::any::Any;
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use a2gw_core::{DeviceSpec, Gateway, PortSpec, Tag};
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
    /// It shares the addresses that the `previous` port has too.
    pub(super) fn new<P: Protocol>(
        port: ConfiguredPort<P>,
        is_polled: bool,
        previous: Option<&Self>,
    ) -> Self {
        let tags =
            previous.iter().flat_map(|port| &port.spec.devices).flat_map(|device| &device.tags);
        let known: HashMap<P::Address, _> =
            tags.filter_map(|(_, any, _)| Some((any.downcast()?, any))).collect();
        let erase = |address: &P::Address| {
            Some(
                known
                    .get(address)
                    .map_or_else(|| AnyAddress::new(address.clone()), |&any| any.clone()),
            )
        };
        let ConfiguredPort { spec, transport, settings, devices, data_dir } = port;
        Self {
            spec: spec.with_addresses(erase),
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

/// A port that has been started, as far as a reload needs to know it.
pub(crate) struct StartedPort {
    /// Its devices lack the tags that are in `tags`.
    pub(crate) setup: PortSetup,
    /// For each device, its tags as the gateway has them. A copy would double their memory.
    tags: Vec<Vec<(AnyAddress, Arc<Tag>)>>,
}

impl StartedPort {
    pub(crate) fn new(mut setup: PortSetup, gateway: &Gateway) -> Self {
        let take_tags = |spec: &mut DeviceSpec<AnyAddress>| {
            let device = gateway.find_device(&spec.name);
            let running =
                device.as_ref().and_then(|device| device.tags().get(..spec.tags.len()))?;
            let mut pairs = spec.tags.iter().zip(running);
            pairs
                .all(|((name, _, options), tag)| name == tag.name() && options == tag.options())
                .then(|| {
                    let addresses = spec.tags.iter().map(|(_, address, _)| address.clone());
                    let tags = addresses.zip(running.iter().cloned()).collect();
                    spec.tags = Vec::new();
                    tags
                })
        };
        let tags =
            setup.spec.devices.iter_mut().map(take_tags).map(Option::unwrap_or_default).collect();
        Self { setup, tags }
    }

    /// A reload leaves a port alone if this holds for its new setup.
    pub(crate) fn is_same_as(&self, new: &PortSetup) -> bool {
        // The endpoint is compared as part of the spec.
        let line = |port: &PortSetup| (port.transport.framing, port.transport.pause);
        self.setup.spec.name == new.spec.name
            && line(&self.setup) == line(new)
            && self.setup.driver.equals(&*new.driver)
            && self.whole_spec() == new.spec
    }

    fn whole_spec(&self) -> PortSpec<AnyAddress> {
        let mut spec = self.setup.spec.clone();
        for (device, tags) in spec.devices.iter_mut().zip(&self.tags) {
            let as_configured = |(address, tag): &(AnyAddress, Arc<Tag>)| {
                (tag.name().clone(), address.clone(), tag.options().clone())
            };
            device.tags.extend(tags.iter().map(as_configured));
        }
        spec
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
