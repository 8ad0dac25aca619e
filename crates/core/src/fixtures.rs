//! A device without a driver, for the tests of the services. **This is not public API.**

use std::{fmt, sync::Arc, time::Duration};

use jiff::Timestamp;

use crate::reading::Reading;
use crate::{
    Address, Cost, Device, DeviceSpec, Gateway, Kind, LineModel, PortSpec, Quality, Raw, Tag,
};

/// The address `F1`, of a float that can be read and written.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct FloatAddress;

impl fmt::Display for FloatAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("F1")
    }
}

impl Address for FloatAddress {
    fn kind(&self) -> Kind {
        Kind::Float
    }

    fn read_cost(&self) -> Option<Cost> {
        Some(Cost { lane: 0, request: 1, reply: 4 })
    }

    fn write_cost(&self) -> Option<Cost> {
        Some(Cost { lane: 0, request: 5, reply: 0 })
    }
}

/// Adds a device on a port that never runs, so that its tags have no value until one is set.
pub fn add_idle_device(gateway: &Gateway, device: DeviceSpec<FloatAddress>) -> Arc<Device> {
    let line = LineModel::new(Duration::from_millis(1), 10, 100, Duration::ZERO);
    let mut port = PortSpec::new(device.name.clone(), "nowhere".into(), line);
    port.devices.push(device);
    let (_, mut devices) = gateway.register(&port);
    devices.remove(0)
}

impl Device {
    /// Gives a computed tag a value that never turns stale. With `Err`, the tag is `refused`.
    pub fn set_computed(&self, tag: &Tag, value: Result<(Raw, Quality, Timestamp), String>) {
        let reading = match value {
            Ok((raw, quality, time)) => {
                Reading { raw: Some(raw), quality, time: Some(time), ..Reading::WAITING }
            }
            Err(why) => {
                Reading { quality: Quality::Refused, detail: Some(why.into()), ..Reading::WAITING }
            }
        };
        self.store_computed([(tag.index, reading)]);
    }
}
