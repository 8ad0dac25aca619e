//! The keys of `[ports.NAME]` that every driver has.

use std::time::Duration;

use a2gw_core::{Interval, Timing};
use a2gw_drivers::{Endpoint, Framing, Transport};
use a2gw_util::KeyError;
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::serial::{self, DEFAULT_SCAN_TIME, LineDefaults, ParityName, duration, duration_up_to};

#[derive(Deserialize, JsonSchema)]
pub(super) struct PortTable {
    /// A serial device such as `"/dev/ttyUSB0"`, or a device server: `"tcp://host:4001"` or
    /// `"rfc2217://host:4001"`. Required.
    // An `Option`, so that the rest of the port can be checked without it.
    pub(super) path: Option<String>,
    /// The protocol that the port's devices speak.
    // It is read from the tree, as its errors have to list the drivers.
    #[serde(rename = "driver")]
    #[schemars(with = "String")]
    _driver: Option<IgnoredAny>,
    /// The baud rate, as set on the devices. The α2 offers 300 to 19200.
    #[schemars(extend("default" = Framing::default().baud))]
    baud: Option<u32>,
    /// 7 or 8. The default depends on the driver, and is 8 for the α2.
    #[schemars(range(min = 7, max = 8))]
    data_bits: Option<u8>,
    /// The parity. The default depends on the driver, and is `"none"` for the α2.
    parity: Option<ParityName>,
    /// 1 or 2.
    #[schemars(range(min = 1, max = 2), extend("default" = Framing::default().stop_bits))]
    stop_bits: Option<u8>,
    /// How long to wait for each reply. The default depends on the driver, and is `"2.5s"` for the
    /// α2.
    timeout: Option<Interval>,
    /// How long to wait when probing a silent station that shares its port with others.
    #[schemars(extend("default" = Interval(Timing::default().probe_timeout).to_string()))]
    probe_timeout: Option<Interval>,
    /// How long a write may wait to be sent. The default depends on the driver, and is `"3s"` for
    /// the α2.
    write_timeout: Option<Interval>,
    /// A device is offline after this many unanswered exchanges in a row.
    #[schemars(range(min = 1), extend("default" = Timing::default().offline_after))]
    offline_after: Option<u32>,
    /// Idle time on the line before each request, for converters that need it.
    #[schemars(extend("default" = "0s"))]
    pause: Option<Interval>,
    /// The controllers' program scan time, from which `a2gw check` predicts the load.
    #[schemars(extend("default" = Interval(DEFAULT_SCAN_TIME).to_string()))]
    scan_time: Option<Interval>,
}

/// A [`PortTable`]'s settings, validated and with the driver's defaults filled in.
pub(super) struct Line {
    pub(super) transport: Transport,
    pub(super) timing: Timing,
    pub(super) scan_time: Duration,
}

impl PortTable {
    fn endpoint(&self) -> Result<Endpoint, KeyError> {
        let path = self.path.as_deref().ok_or(("path", "`path` is missing; add it".into()))?;
        path.trim().parse().map_err(|message| ("path", message))
    }

    /// `check_framing` is the driver's own check.
    pub(super) fn line(
        &self,
        defaults: &LineDefaults,
        check_framing: fn(Framing) -> Result<(), KeyError>,
    ) -> Result<Line, KeyError> {
        let framing = self.framing(defaults.framing);
        check_framing(framing)?;
        serial::check_character_format(framing)?;
        let pause = duration("pause", self.pause, Duration::ZERO)?;
        let scan_time = duration("scan_time", self.scan_time, DEFAULT_SCAN_TIME)?;
        let timing = self.timing(defaults)?;
        let mut transport = Transport::new(self.endpoint()?);
        (transport.framing, transport.pause) = (framing, pause);
        Ok(Line { transport, timing, scan_time })
    }

    fn framing(&self, default: Framing) -> Framing {
        Framing {
            baud: self.baud.unwrap_or(default.baud),
            data_bits: self.data_bits.unwrap_or(default.data_bits),
            parity: self.parity.map_or(default.parity, Into::into),
            stop_bits: self.stop_bits.unwrap_or(default.stop_bits),
        }
    }

    fn timing(&self, defaults: &LineDefaults) -> Result<Timing, KeyError> {
        let LineDefaults { mut timing, max_write_timeout, .. } = *defaults;
        timing.timeout = duration("timeout", self.timeout, timing.timeout)?;
        timing.probe_timeout = duration("probe_timeout", self.probe_timeout, timing.probe_timeout)?;
        timing.write_timeout = duration_up_to(
            max_write_timeout,
            "write_timeout",
            self.write_timeout,
            timing.write_timeout,
        )?;
        timing.offline_after = self.offline_after.unwrap_or(timing.offline_after);
        if timing.offline_after == 0 {
            return Err(("offline_after", "must be at least 1".into()));
        }
        Ok(timing)
    }
}
