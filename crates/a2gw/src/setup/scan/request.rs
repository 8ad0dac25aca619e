//! What to scan, as the page asks for it.

use a2gw_drivers::{Endpoint, Framing, Transport};
use alpha2::Station;
use serde::Deserialize;

use crate::config::serial::{self, ParityName};
use crate::config::{Protocol as _, Remark, serial_device};
use crate::direct::BAUDS;
use crate::protocols::alpha2::Settings;

#[derive(Deserialize)]
pub(crate) struct ScanRequest {
    pub(crate) path: String,
    /// Without it, each rate is tried.
    baud: Option<u32>,
    parity: Option<ParityName>,
    stop_bits: Option<u8>,
    /// Without it, each station is asked.
    station: Option<u8>,
}

/// A request that has been validated.
pub(super) struct ScanPlan {
    pub(super) transport: Transport,
    pub(super) bauds: Vec<u32>,
    pub(super) stations: Vec<Station>,
}

impl ScanRequest {
    pub(super) fn plan(&self) -> Result<ScanPlan, Remark> {
        let at = |(key, why): (&str, String)| Remark::new(key, &why);
        let path = self.path.trim();
        let endpoint = serial_device::check(path).and_then(|()| path.parse::<Endpoint>());
        let mut transport = Transport::new(endpoint.map_err(|why| at(("path", why)))?);
        let usual = Framing::default();
        transport.framing = Framing {
            baud: self.baud.unwrap_or(usual.baud),
            parity: self.parity.map_or(usual.parity, Into::into),
            stop_bits: self.stop_bits.unwrap_or(usual.stop_bits),
            ..usual
        };
        Settings::check_framing(transport.framing).map_err(at)?;
        serial::check_character_format(transport.framing).map_err(at)?;

        // A tcp:// port's rate is set on its server.
        let has_one_rate = self.baud.is_some() || matches!(transport.endpoint, Endpoint::Tcp(_));
        let bauds = if has_one_rate { vec![transport.framing.baud] } else { BAUDS.into() };
        let stations = match self.station.map(Station::new) {
            None => Station::all().collect(),
            Some(station) => vec![station.map_err(|why| at(("station", why.to_string())))?],
        };
        Ok(ScanPlan { transport, bauds, stations })
    }
}
