//! A port's state, and the statistics of its line.

use std::time::Duration;

use parking_lot::Mutex;
use serde::{Serialize, Serializer};
use tokio::time::Instant;

use crate::{FaultKind, Name, PortSpec};

/// The load is the mean over the last one to two windows.
const WINDOW: Duration = Duration::from_secs(30);

/// A port's state, and the statistics of its line. The counts are since the port was started.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
#[non_exhaustive]
pub struct PortReport {
    /// The port's name.
    pub name: Name,
    /// The port's path or network address.
    pub path: String,
    /// The names of the devices on the port.
    pub devices: Vec<Name>,
    /// Whether the port is open.
    pub open: bool,
    /// Why the port is not open, and what to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// Further information from the driver, such as a modem's signal strength.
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
    /// Requests that got no reply at all.
    pub timeouts: u64,
    /// Requests that got a NAK.
    pub naks: u64,
    /// Requests that got some bytes, but no valid reply.
    pub broken_frames: u64,
}

fn milliseconds<S: Serializer>(time: &Option<Duration>, out: S) -> Result<S::Ok, S::Error> {
    time.map(|time| (time.as_secs_f64() * 1e3).round() as u64).serialize(out)
}

/// Collects a [`PortReport`]. The port's task updates it, and services read it.
#[derive(Debug)]
pub(super) struct PortMeter(Mutex<State>);

#[derive(Debug)]
struct State {
    report: PortReport,
    previous_window: Window,
    current_window: Window,
    /// When the port's task last ended an exchange, a wait or an attempt to open the port.
    last_progress: Instant,
}

#[derive(Clone, Copy, Debug)]
struct Window {
    start: Instant,
    /// How long the line has been busy from `start` until now.
    busy: Duration,
}

impl PortMeter {
    pub(super) fn new<A>(spec: &PortSpec<A>) -> Self {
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
        let now = Instant::now();
        let window = Window { start: now, busy: Duration::ZERO };
        let state =
            State { report, previous_window: window, current_window: window, last_progress: now };
        Self(Mutex::new(state))
    }

    pub(super) fn report(&self) -> PortReport {
        let mut state = self.0.lock();
        let now = Instant::now();
        state.rotate_windows(now);
        let Window { start, busy } = state.previous_window;
        let load = busy.div_duration_f64((now - start).max(Duration::from_millis(1))).min(1.0);
        PortReport { load: (load * 1e3).round() / 1e3, ..state.report.clone() }
    }

    pub(super) fn time_without_progress(&self) -> Duration {
        self.0.lock().last_progress.elapsed()
    }

    pub(super) fn note_progress(&self) {
        self.0.lock().last_progress = Instant::now();
    }

    /// Counts an exchange that has just ended.
    pub(super) fn count_exchange(&self, began: Instant, fault: Option<FaultKind>) {
        let mut state = self.0.lock();
        state.last_progress = Instant::now();
        state.rotate_windows(began);
        let took = began.elapsed();
        state.previous_window.busy += took;
        state.current_window.busy += took;
        let report = &mut state.report;
        report.exchanges += 1;
        match fault {
            Some(FaultKind::Silence) => report.timeouts += 1,
            Some(FaultKind::Garbled) => report.broken_frames += 1,
            Some(FaultKind::NotReceived | FaultKind::Refused) => report.naks += 1,
            Some(FaultKind::Mismatch | FaultKind::PortLost) | None => {}
        }
    }

    pub(super) fn set_open(&self, note: Option<String>) {
        let report = &mut self.0.lock().report;
        report.open = true;
        report.detail = None;
        report.note = note;
    }

    pub(super) fn set_closed(&self, reason: &str) {
        let report = &mut self.0.lock().report;
        report.open = false;
        report.detail = Some(reason.into());
        report.note = None;
    }

    pub(super) fn set_overloaded(&self, overloaded: bool) {
        self.0.lock().report.overloaded = overloaded;
    }

    pub(super) fn set_refresh_time(&self, refresh_time: Option<Duration>) {
        self.0.lock().report.refresh_time = refresh_time;
    }

    /// Notes how long a write has waited to be sent.
    pub(super) fn note_write_wait(&self, wait: Duration) {
        let worst = &mut self.0.lock().report.worst_write_wait;
        *worst = Some(wait).max(*worst);
    }
}

impl State {
    fn rotate_windows(&mut self, now: Instant) {
        if now - self.current_window.start >= WINDOW {
            self.previous_window = self.current_window;
            self.current_window = Window { start: now, busy: Duration::ZERO };
        }
    }
}
