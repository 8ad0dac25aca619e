//! `driver = "f2-232gf"`: a Mitsubishi F1 or F2, through that interface unit.

use std::{path::Path, time::Duration};

use a2gw_core::{Gateway, Interval, LineModel, TagOptions};
use a2gw_drivers::f2::{F2, Item};
use a2gw_drivers::{Framing, Parity, TraceSink, Transport};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;

use super::alpha2::MAKER;
use crate::config::serial::LineDefaults;
use crate::config::{
    ConfiguredPort, DeviceDraft, Findings, NoKeys, PortFuture, Protocol, TagTable,
};

#[derive(Deserialize, JsonSchema)]
pub(crate) struct PortKeys {
    /// How long the unit is to delay its replies: `"0ms"` to `"100ms"`, in steps of 10.
    waiting_time: Option<Interval>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Settings {
    /// How long the unit is told to delay each reply.
    waiting_time: Option<Duration>,
}

impl Protocol for Settings {
    const NAME: &str = "f2-232gf";

    type Address = Item;
    type PortKeys = PortKeys;
    type DeviceKeys = NoKeys;
    type Device = ();

    fn defaults() -> LineDefaults {
        let mut defaults = LineDefaults::default();
        defaults.framing.data_bits = 7;
        defaults.framing.parity = Parity::Even;
        defaults.timing.timeout = Duration::from_secs(5);
        defaults
    }

    fn check_framing(framing: Framing) -> Result<(), KeyError> {
        if ![1200, 2400, 4800, 9600].contains(&framing.baud) {
            Err(("baud", "the F2-232GF's switches 1 and 2 give 1200, 2400, 4800 or 9600".into()))
        } else if framing.parity == Parity::None {
            Err(("parity", "the F2-232GF's switch 4 gives \"even\" or \"odd\"".into()))
        } else {
            Ok(())
        }
    }

    fn port(keys: &PortKeys, _: &Path) -> Result<Self, KeyError> {
        let waiting_time = keys.waiting_time.map(|time| time.0);
        let is_possible = |time| (0..=10).any(|steps| time == Duration::from_millis(10 * steps));
        if !waiting_time.is_none_or(is_possible) {
            let fix = "must be from \"0ms\" to \"100ms\", in steps of 10";
            return Err(("waiting_time", fix.into()));
        }
        Ok(Self { waiting_time })
    }

    fn device(_: &PortKeys, _: &NoKeys, draft: &mut DeviceDraft<'_, '_, Item>) -> Option<()> {
        draft.spec.maker = Some(MAKER);
        draft.spec.model.get_or_insert("F1/F2".into());
        Some(())
    }

    fn default_addresses((): &()) -> Vec<String> {
        vec!["type".into(), "mode".into()]
    }

    fn address((): &(), tag: &TagTable) -> Result<(Item, TagOptions), KeyError> {
        let item: Item = tag.address.parse().map_err(|message| ("address", message))?;
        let item = item.with_scale(tag.scale);
        Ok((item, item.usual_options()))
    }

    /// Two tags on one constant overlap even if only one of them has a decimal point.
    fn overlaps(one: &Item, other: &Item) -> bool {
        one.with_scale(None) == other.with_scale(None)
    }

    fn line_model(&self, _: &[()], transport: &Transport, scan_time: Duration) -> LineModel {
        F2::line_model(transport, scan_time + self.waiting_time.unwrap_or_default())
    }

    fn validate(port: &ConfiguredPort<Self>, findings: &mut Findings<'_>) {
        for device in port.spec.devices.iter().skip(1) {
            let message = "an F2-232GF has a port to itself; give this device another";
            findings.error(&["devices", &device.name, "port"], message);
        }
    }

    fn start(
        port: ConfiguredPort<Self>,
        gateway: &Gateway,
        trace: Option<TraceSink>,
    ) -> PortFuture {
        let driver = F2::new(&port.spec, port.transport, port.settings.waiting_time, trace);
        Box::pin(gateway.add_port(&port.spec, driver))
    }
}
