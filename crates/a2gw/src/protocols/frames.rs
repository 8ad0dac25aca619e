//! `driver = "frames"`: instruments whose frames the user defines.

use std::{path::Path, time::Duration};

use a2gw_core::{DeviceSpec, Gateway, LineModel, Name, TagOptions};
use a2gw_drivers::frames::{Field, FrameList, FrameTable, LineRole, Master, Slave};
use a2gw_drivers::{TraceSink, Transport};
use a2gw_util::KeyError;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::serial::LineDefaults;
use crate::config::{
    ConfiguredPort, DeviceDraft, Findings, PortFuture, Protocol, TagTable, UpdateMode,
};

/// The default `stale_after` when the device is the line's master.
const MAX_SILENCE: Duration = Duration::from_secs(10);

#[derive(Deserialize, JsonSchema)]
pub(crate) struct PortKeys {
    /// The gateway's role on the line.
    #[serde(default)]
    role: LineRole,
}

#[derive(Deserialize, JsonSchema)]
pub(crate) struct DeviceKeys {
    /// The frames that the instrument sends and receives, each under a name.
    #[serde(default)]
    frames: IndexMap<Name, FrameTable>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Settings {
    /// The gateway's role on the line.
    role: LineRole,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Device {
    frames: FrameList,
    /// The silence after which the device is offline. It matters only if the gateway is the slave.
    max_silence: Duration,
}

impl Protocol for Settings {
    const NAME: &str = "frames";

    type Address = Field;
    type PortKeys = PortKeys;
    type DeviceKeys = DeviceKeys;
    type Device = Device;

    fn defaults() -> LineDefaults {
        let mut defaults = LineDefaults::default();
        defaults.timing.timeout = Duration::from_millis(500);
        defaults
    }

    fn port(keys: &PortKeys, _: &Path) -> Result<Self, KeyError> {
        Ok(Self { role: keys.role })
    }

    fn max_silence(keys: &PortKeys) -> Option<Duration> {
        (keys.role == LineRole::Slave).then_some(MAX_SILENCE)
    }

    fn device(
        port: &PortKeys,
        keys: &DeviceKeys,
        draft: &mut DeviceDraft<'_, '_, Field>,
    ) -> Option<Device> {
        if keys.frames.is_empty() || draft.configured_tags().count() == 0 {
            let message = format!(
                "needs tables [devices.{}.frames.NAME], and tags in their arrays; see config/frames.toml",
                draft.spec.name
            );
            draft.error(&[], message);
            return None;
        }
        let frames = FrameList::new(port.role, &keys.frames.iter().collect::<Vec<_>>())
            .map_err(|(frame, (key, message))| draft.error(&["frames", &frame, key], message))
            .ok()?;
        // The frames contain the instrument's address, so they identify it under any name.
        draft.spec.identity = frames.to_string();
        draft.spec.model.get_or_insert("User-defined frames".into());
        let max_silence = match draft.update_mode {
            UpdateMode::Unsolicited(max_silence) => max_silence,
            UpdateMode::Polled(_) => Duration::MAX,
        };
        Some(Device { frames, max_silence })
    }

    fn address(device: &Device, tag: &TagTable) -> Result<(Field, TagOptions), KeyError> {
        let field = device.frames.field(&tag.address).map_err(|message| ("address", message))?;
        let options = field.usual_options();
        Ok((field, options))
    }

    fn overlaps(one: &Field, other: &Field) -> bool {
        one.overlaps(other)
    }

    fn complete_device(_: &DeviceKeys, device: &Device, draft: &mut DeviceDraft<'_, '_, Field>) {
        // A tag that has an error may be the one that was meant for this frame.
        let has_all_tags = draft.spec.tags.len() == draft.configured_tags().count();
        let unused = device.frames.idle_poll(&fields(&draft.spec)).map(ToString::to_string);
        if let Some(frame) = unused.filter(|_| has_all_tags) {
            let message = "a frame is polled at the rate of its reply's tags, and this reply has none; add one";
            draft.error(&["frames", &frame, "polled"], message);
        }
    }

    fn line_model(
        &self,
        devices: &[Device],
        transport: &Transport,
        scan_time: Duration,
    ) -> LineModel {
        Master::line_model(transport, &frame_lists(devices), scan_time)
    }

    fn validate(port: &ConfiguredPort<Self>, findings: &mut Findings<'_>) {
        if port.transport.framing.data_bits == 7 {
            check_bytes_fit_seven_bits(port, findings);
        }
        check_replies_differ(port, findings);
    }

    fn describe(device: &Device) -> String {
        device.frames.to_string()
    }

    /// Keeps the values that were written to the frames, so that they are still sent after a reload.
    fn inherit(device: &mut Device, old: &Device) {
        device.frames.inherit(&old.frames);
    }

    fn start(
        port: ConfiguredPort<Self>,
        gateway: &Gateway,
        trace: Option<TraceSink>,
    ) -> PortFuture {
        let ConfiguredPort { spec, transport, settings, devices, .. } = port;
        match settings.role {
            LineRole::Master => {
                let master = Master::new(&spec, transport, frame_lists(&devices), trace);
                Box::pin(gateway.add_port(&spec, master))
            }
            LineRole::Slave => {
                let devices = devices.into_iter().map(|each| (each.frames, each.max_silence));
                let slave = Slave::new(&spec, transport, devices.collect(), trace);
                Box::pin(gateway.add_listening_port(&spec, slave))
            }
        }
    }
}

fn fields(device: &DeviceSpec<Field>) -> impl Iterator<Item = &Field> + Clone {
    device.tags.iter().map(|(_, field, _)| field)
}

fn frame_lists(devices: &[Device]) -> Vec<FrameList> {
    devices.iter().map(|device| device.frames.clone()).collect()
}

fn check_bytes_fit_seven_bits(port: &ConfiguredPort<Settings>, findings: &mut Findings<'_>) {
    for (spec, device) in port.spec.devices.iter().zip(&port.devices) {
        if let Some(frame) = device.frames.needs_eight_bits(&fields(spec)) {
            let message = "7 data bits cannot carry its bytes above 7F; use `data_bits = 8`, or `ascii = true` on its arrays";
            findings.error(&["devices", &spec.name, "frames", frame], message);
        }
    }
}

/// One received frame must not be mistaken for another.
fn check_replies_differ(port: &ConfiguredPort<Settings>, findings: &mut Findings<'_>) {
    let lists = frame_lists(&port.devices);
    let Some([(first, first_frame), (second, second_frame)]) = FrameList::lookalikes(&lists) else {
        return;
    };
    let path = ["devices", &port.spec.devices[second].name, "frames", second_frame];
    let cause = format!(
        "no constant distinguishes it from `{first_frame}` of `{}`",
        port.spec.devices[first].name
    );
    match port.settings.role {
        LineRole::Slave => findings.error(&path, format!("{cause}; give each its own")),
        LineRole::Master => {
            let risk = "a reply that is two timeouts late would give wrong values";
            findings.warn(&path, format!("{cause}, so {risk}; keep `timeout` ample"));
        }
    }
}
