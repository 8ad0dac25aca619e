//! A device with float tags, for unit tests. Its port never runs.

use std::{fmt, sync::Arc, time::Duration};

use a2gw_core::internal::ComputedTag;
use a2gw_core::{Address, Cost, Device, DeviceSpec, Gateway, Kind, LineModel, Listener};
use a2gw_core::{PortContext, PortSpec, TagOptions};

#[derive(Clone, PartialEq, Eq, Hash)]
struct FloatAddress;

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

struct SilentListener;

impl Listener for SilentListener {
    type Address = FloatAddress;

    async fn run(&mut self, _: &PortContext<FloatAddress>) -> String {
        std::future::pending().await
    }

    async fn close(&mut self) {}
}

/// The device `boiler`, with two floats in °C: `setpoint` can be set from -0.5 to 100000, and
/// `average` is computed. Neither has a value yet.
pub(crate) fn with_floats() -> Arc<Device> {
    let mut read_only = TagOptions::default();
    read_only.unit = Some("°C".into());
    let mut writable = read_only.clone();
    writable.writable = true;
    writable.min = Some(-0.5);
    writable.max = Some(100_000.0);

    let mut device = DeviceSpec::new("boiler".parse().unwrap(), 0);
    device.tags.push(("setpoint".parse().unwrap(), FloatAddress, writable));
    device.computed_tags.push(ComputedTag {
        name: "average".parse().unwrap(),
        kind: Kind::Float,
        definition: "an average".into(),
        options: read_only,
    });
    let line = LineModel::new(Duration::from_millis(1), 10, 100, Duration::ZERO);
    let mut port = PortSpec::new("port".parse().unwrap(), "nowhere".into(), line);
    port.devices.push(device);

    let gateway = Gateway::default();
    drop(gateway.add_listening_port(&port, SilentListener));
    gateway.device("boiler").unwrap()
}
