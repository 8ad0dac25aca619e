//! The trait by which a driver is configured and started.

use std::path::{Path, PathBuf};
use std::{pin::Pin, time::Duration};

use a2gw_core::internal::ModbusPlace;
use a2gw_core::{Address, Gateway, LineModel, PortSpec, TagOptions};
use a2gw_drivers::{Framing, TraceSink, Transport};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::serial::{self, LineDefaults};
use super::{DeviceDraft, Findings, TagTable};

/// A port's actor, which runs until the port is retired or the gateway stops.
pub(crate) type PortFuture = Pin<Box<dyn Future<Output = ()> + Send>>;

/// For a driver that adds no keys to a table.
#[derive(Deserialize, JsonSchema)]
pub(crate) struct NoKeys {}

/// A port whose driver is known.
pub(crate) struct ConfiguredPort<P: Protocol> {
    pub(crate) spec: PortSpec<P::Address>,
    pub(crate) transport: Transport,
    pub(crate) settings: P,
    /// One for each of `spec.devices`, in the same order.
    pub(crate) devices: Vec<P::Device>,
    /// `None` during validation. It is filled in for [`Protocol::start`].
    pub(crate) data_dir: Option<PathBuf>,
}

/// A driver that a port can name in `driver`: its keys, its addresses, its checks and how it starts.
///
/// The implementing type holds the port's validated settings. A reload restarts the port if they,
/// or those of its devices, have changed. The methods are called in the order listed here.
pub(crate) trait Protocol: Clone + PartialEq + Send + Sync + 'static {
    /// The value of `driver`.
    const NAME: &str;
    /// Whether [`address`](Self::address) reads a tag's `type`. If not, that key has to agree
    /// with the address.
    const HAS_TAG_TYPES: bool = false;
    /// Whether the driver keeps files in `data_dir`.
    const NEEDS_DATA_DIR: bool = false;
    /// Whether its port can have a `[share]`, which speaks the α2's protocol.
    const CAN_BE_SHARED: bool = false;
    /// Ends the message for two devices with one station: "give each ...".
    const STATION_ADVICE: &str = "a `station` of its own";
    /// Ends the message for a `modbus_address` that [is taken](Self::is_in_fixed_map): "use ...".
    const FREE_ON_MODBUS: &str = "another";

    /// What a tag's `address` parses to.
    type Address: Address;
    /// The driver's own keys in `[ports.NAME]`. Do not use `deny_unknown_fields` or `flatten`:
    /// the struct is read from the whole table, whose keys are checked against its fields.
    /// Each field's doc comment is its description in `a2gw schema`.
    type PortKeys: DeserializeOwned + JsonSchema;
    /// Like [`PortKeys`](Self::PortKeys), but for `[devices.NAME]`.
    type DeviceKeys: DeserializeOwned + JsonSchema;
    /// A device's validated settings.
    type Device: Clone + PartialEq + Send + Sync + 'static;

    /// The default framing and timing of a port.
    fn defaults() -> LineDefaults {
        LineDefaults::default()
    }

    /// Refuses a framing that the controllers cannot have.
    fn check_framing(framing: Framing) -> Result<(), KeyError> {
        serial::check_baud_is_possible(framing.baud)
    }

    /// Warnings about a framing that is allowed, but is probably a mistake.
    fn framing_warnings(framing: Framing) -> Vec<KeyError> {
        serial::warn_of_unusual_baud(framing.baud).into_iter().collect()
    }

    /// Validates the port's own keys. Files are relative to `folder`.
    fn port(keys: &Self::PortKeys, folder: &Path) -> Result<Self, KeyError>;

    /// `None` if the devices are polled. Otherwise their values are unsolicited, and this is the
    /// default for their `stale_after`.
    fn max_silence(_keys: &Self::PortKeys) -> Option<Duration> {
        None
    }

    /// Validates a device's own keys, and fills in its maker and its model. `None` after an error.
    fn device(
        port: &Self::PortKeys,
        keys: &Self::DeviceKeys,
        draft: &mut DeviceDraft<'_, '_, Self::Address>,
    ) -> Option<Self::Device>;

    /// The addresses to make tags for, if the configuration gives the device no tags.
    fn default_addresses(_device: &Self::Device) -> Vec<String> {
        Vec::new()
    }

    /// Parses a tag's address, and gives the options that follow from the address alone, such as a
    /// word's `raw_limits` or a text's `length`.
    fn address(
        device: &Self::Device,
        tag: &TagTable,
    ) -> Result<(Self::Address, TagOptions), KeyError>;

    /// A warning about an address that is valid, but may not be the one that was meant.
    fn address_warning(_tag: &TagTable, _address: &Self::Address) -> Option<KeyError> {
        None
    }

    /// Whether a tag on this address may have a `pulse`.
    fn can_pulse(_address: &Self::Address) -> bool {
        false
    }

    /// Whether a tag on this address may have a `heartbeat`.
    fn can_have_heartbeat(_address: &Self::Address) -> bool {
        false
    }

    /// Whether writing one address changes the other. Only one of two such tags may be writable.
    fn overlaps(one: &Self::Address, other: &Self::Address) -> bool {
        one == other
    }

    /// Whether any part of this place is kept for an address, even one that has no tag.
    fn is_in_fixed_map(_place: ModbusPlace) -> bool {
        false
    }

    /// Checks a device once it has its tags, and may add to them.
    fn complete_device(
        _keys: &Self::DeviceKeys,
        _device: &Self::Device,
        _draft: &mut DeviceDraft<'_, '_, Self::Address>,
    ) {
    }

    /// Refuses a station that the controllers cannot have. The error is the message.
    fn check_station(station: u8) -> Result<(), String> {
        // The default Modbus unit is one higher, and 247 is the last.
        if station <= 246 { Ok(()) } else { Err("must be from 0 to 246".into()) }
    }

    /// How long exchanges take, for the scheduler.
    fn line_model(
        &self,
        devices: &[Self::Device],
        transport: &Transport,
        scan_time: Duration,
    ) -> LineModel;

    /// Checks the port once it has its devices.
    fn validate(_port: &ConfiguredPort<Self>, _findings: &mut Findings<'_>) {}

    /// Extra lines about a device for `a2gw check`, which indents them.
    fn describe(_device: &Self::Device) -> String {
        String::new()
    }

    /// At a reload, takes over state from the same device in the previous configuration.
    fn inherit(_device: &mut Self::Device, _old: &Self::Device) {}

    /// Adds the port to the gateway, with [`Gateway::add_port`] or [`Gateway::add_listening_port`].
    fn start(port: ConfiguredPort<Self>, gateway: &Gateway, trace: Option<TraceSink>)
    -> PortFuture;
}
