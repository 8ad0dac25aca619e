use std::{path::Path, time::Duration};

use a2gw_core::internal::ModbusPlace;
use a2gw_core::{Gateway, LineModel, TagOptions};
use a2gw_drivers::alpha2::{Alpha2, Target};
use a2gw_drivers::{Framing, TraceSink, Transport};
use a2gw_util::KeyError;
use alpha2::{Area, Model, Station};

use super::address;
use super::clock::ClockKeys;
use crate::config::{ConfiguredPort, DeviceDraft, NoKeys, PortFuture, Protocol, TagTable};

pub(crate) const MAKER: &str = "Mitsubishi Electric";
/// What the α2's menu offers.
const BAUDS: [u32; 7] = [300, 600, 1200, 2400, 4800, 9600, 19200];
/// These make sense only with a converter or a simulator at the other end.
const FASTER_BAUDS: [u32; 6] = [38400, 57600, 115_200, 230_400, 460_800, 921_600];

#[derive(Clone, PartialEq)]
pub(crate) struct Settings;

impl Protocol for Settings {
    const NAME: &str = "alpha2";
    const HAS_TAG_TYPES: bool = true;
    const CAN_BE_SHARED: bool = true;
    const STATION_ADVICE: &str = "the station that is set on its controller";
    const FREE_ON_MODBUS: &str =
        "one from 702 to 899, which are free both as coils and as registers";

    type Address = Target;
    type PortKeys = NoKeys;
    type DeviceKeys = ClockKeys;
    type Device = Option<Model>;

    fn check_framing(Framing { baud, .. }: Framing) -> Result<(), KeyError> {
        if BAUDS.contains(&baud) || FASTER_BAUDS.contains(&baud) {
            return Ok(());
        }
        let fix = format!("use the one in its ComFormat, which is one of {BAUDS:?}");
        Err(("baud", format!("an α2 has no rate of {baud}; {fix}")))
    }

    fn framing_warnings(framing: Framing) -> Vec<KeyError> {
        let mut warnings = Vec::new();
        if FASTER_BAUDS.contains(&framing.baud) {
            warnings.push(("baud", "an α2 can be set to at most 19200 baud".into()));
        }
        if framing.data_bits == 7 {
            warnings.push(("data_bits", "the α2's protocol is binary, and needs 8".into()));
        }
        warnings
    }

    fn port(_: &NoKeys, _: &Path) -> Result<Self, KeyError> {
        Ok(Self)
    }

    fn device(
        _: &NoKeys,
        _: &ClockKeys,
        draft: &mut DeviceDraft<'_, '_, Target>,
    ) -> Option<Option<Model>> {
        let model = draft.spec.model.as_deref().map(str::parse::<Model>).transpose();
        let model = draft.check(model.map_err(|error| ("model", error.to_string())))?;
        draft.spec.model = model.map(|model| model.to_string());
        draft.spec.maker = Some(MAKER);
        Some(model)
    }

    fn default_addresses(model: &Option<Model>) -> Vec<String> {
        let terminals = Area::Input.addresses().chain(Area::Output.addresses());
        let present = terminals.filter(|&address| model.is_none_or(|model| model.has(address)));
        present.map(|address| address.to_string()).collect()
    }

    fn address(model: &Option<Model>, tag: &TagTable) -> Result<(Target, TagOptions), KeyError> {
        let target = address::parse(tag, *model)?;
        Ok((target, address::default_options(target)))
    }

    fn address_warning(tag: &TagTable, target: &Target) -> Option<KeyError> {
        let hint = address::analogue_hint(&tag.address)?;
        Some(("address", format!("is the AS-interface output {target}, which is a bit; {hint}")))
    }

    fn can_pulse(target: &Target) -> bool {
        address::is_numbered_bit(*target)
    }

    fn can_have_heartbeat(target: &Target) -> bool {
        target.address().is_some_and(|address| address.area() == Area::CommunicationBit)
    }

    fn is_in_fixed_map(place: ModbusPlace) -> bool {
        address::is_in_fixed_map(place)
    }

    fn complete_device(
        keys: &ClockKeys,
        _: &Option<Model>,
        draft: &mut DeviceDraft<'_, '_, Target>,
    ) {
        address::check_types_agree(draft);
        keys.apply(draft);
    }

    fn check_station(station: u8) -> Result<(), String> {
        Station::new(station).map(drop).map_err(|error| error.to_string())
    }

    fn line_model(
        &self,
        _: &[Option<Model>],
        transport: &Transport,
        scan_time: Duration,
    ) -> LineModel {
        Alpha2::line_model(transport, scan_time)
    }

    fn start(
        port: ConfiguredPort<Self>,
        gateway: &Gateway,
        trace: Option<TraceSink>,
    ) -> PortFuture {
        let ConfiguredPort { spec, transport, .. } = port;
        let driver = Alpha2::new(transport, spec.timing.timeout).traced(&spec.name, trace);
        Box::pin(gateway.add_port(&spec, driver))
    }
}
