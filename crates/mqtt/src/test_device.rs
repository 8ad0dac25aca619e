//! A device with float tags, for unit tests. Its port never runs.

use std::sync::Arc;

use a2gw_core::fixtures::{FloatAddress, add_idle_device};
use a2gw_core::internal::ComputedTag;
use a2gw_core::{Device, DeviceSpec, Gateway, Kind, TagOptions};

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
    add_idle_device(&Gateway::default(), device)
}
