//! What is measured on a line.

use std::time::Duration;

use serde::{Serialize, Serializer};
use tokio::time::Instant;

use crate::{FaultKind, Name, PortSpec};

/// The load is the mean over the last one to two windows.
const WINDOW: Duration = Duration::from_secs(30);

/// A port's state and its line's health. Counts are since the start.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct PortReport {
    /// Its name.
    pub name: Name,
    /// Where it is.
    pub path: String,
    /// Its devices.
    pub devices: Vec<Name>,
    /// Whether it is open.
    pub open: bool,
    /// Why it is not, and what to do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// How its link is doing, such as a modem's signal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// The share of the last minute or so in which the line was busy, from 0 to 1.
    pub load: f64,
    /// Whether the periods are longer than configured, for lack of time.
    pub overloaded: bool,
    /// The mean time between two reads of the address that is read least often.
    #[serde(rename = "refresh_ms", serialize_with = "milliseconds")]
    #[schema(value_type = Option<u64>)]
    pub refresh_time: Option<Duration>,
    /// The longest that a write has waited to be sent.
    #[serde(rename = "worst_write_wait_ms", serialize_with = "milliseconds")]
    #[schema(value_type = Option<u64>)]
    pub worst_write_wait: Option<Duration>,
    /// Requests sent.
    pub exchanges: u64,
    /// Of those, the ones that got silence.
    pub timeouts: u64,
    /// The ones that got a NAK.
    pub naks: u64,
    /// The ones that got bytes, but no sound reply.
    pub broken_frames: u64,
}

fn milliseconds<S: Serializer>(time: &Option<Duration>, out: S) -> Result<S::Ok, S::Error> {
    time.map(|time| (time.as_secs_f64() * 1e3).round() as u64).serialize(out)
}

#[derive(Debug)]
pub(super) struct Meter {
    pub(super) report: PortReport,
    /// The start of the previous window and of this one, each with the busy time since.
    windows: [(Instant, Duration); 2],
    /// When the actor last ended an exchange, a wait or a try to open the port.
    pub(super) progressed: Instant,
}

impl Meter {
    pub(super) fn new<A>(spec: &PortSpec<A>, now: Instant) -> Self {
        let report = PortReport {
            name: spec.name.clone(),
            path: spec.path.clone(),
            devices: spec.devices.iter().map(|device| device.name.clone()).collect(),
            open: false,
            detail: None,
            note: None,
            load: 0.0,
            overloaded: false,
            refresh_time: None,
            worst_write_wait: None,
            exchanges: 0,
            timeouts: 0,
            naks: 0,
            broken_frames: 0,
        };
        Self { report, windows: [(now, Duration::ZERO); 2], progressed: now }
    }

    pub(super) fn count(&mut self, began: Instant, fault: Option<FaultKind>) {
        self.progressed = Instant::now();
        self.turn_window(began);
        for (_, busy) in &mut self.windows {
            *busy += began.elapsed();
        }
        self.report.exchanges += 1;
        match fault {
            Some(FaultKind::Silence) => self.report.timeouts += 1,
            Some(FaultKind::Garbled) => self.report.broken_frames += 1,
            Some(FaultKind::NotReceived | FaultKind::Refused) => self.report.naks += 1,
            Some(FaultKind::Mismatch | FaultKind::PortLost) | None => {}
        }
    }

    pub(super) fn report(&mut self, now: Instant) -> PortReport {
        self.turn_window(now);
        let (since, busy) = self.windows[0];
        let load = busy.div_duration_f64((now - since).max(Duration::from_millis(1))).min(1.0);
        PortReport { load: (load * 1e3).round() / 1e3, ..self.report.clone() }
    }

    fn turn_window(&mut self, now: Instant) {
        if now - self.windows[1].0 >= WINDOW {
            self.windows = [self.windows[1], (now, Duration::ZERO)];
        }
    }
}
