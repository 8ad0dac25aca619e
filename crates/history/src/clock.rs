//! Detects steps of the wall clock, and decides by how much earlier samples have to be re-dated.

use std::{path::Path, time::Duration};

use tokio::time::Instant;

/// If the wall clock moves against the monotonic one by more milliseconds than this, it has
/// stepped.
const STEP_THRESHOLD: i64 = 1000;
/// Samples are not re-dated by fewer milliseconds than this.
const MIN_CORRECTION: i64 = 5000;
/// A clock drifts by one part in this many at most. A step within that re-dates nothing.
const DRIFT_DIVISOR: i64 = 1000;
/// systemd-timesyncd makes the folder when it starts, and the file once it has set the clock.
const TIMESYNCD_FOLDER: &str = "/run/systemd/timesync";
const SYNCHRONISED_FILE: &str = "/run/systemd/timesync/synchronized";
/// Once the host has been up for this long, the time service is no longer waited for.
const BOOT_PERIOD: Duration = Duration::from_secs(600);

pub(crate) struct ClockWatch {
    started: Instant,
    /// The monotonic clock and the wall clock at the last check.
    last: (Instant, i64),
    /// How long the host had been suspended in all, at the last step.
    suspended: Duration,
    /// Whether a time service has set the clock. From then on, no step re-dates samples.
    is_trusted: bool,
    /// The sum of the corrections.
    corrected: i64,
}

/// A step of the wall clock, in milliseconds.
pub(crate) struct Step {
    pub(crate) size: i64,
    /// By how much the samples before the step have to be re-dated.
    pub(crate) correction: i64,
}

/// What the host's time service says.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimeService {
    HasSetClock,
    WillSetClock,
    Unknown,
}

impl TimeService {
    pub(crate) fn ask() -> Self {
        if Path::new(SYNCHRONISED_FILE).exists() {
            Self::HasSetClock
        } else if Path::new(TIMESYNCD_FOLDER).exists() && uptime().total < BOOT_PERIOD {
            Self::WillSetClock
        } else {
            Self::Unknown
        }
    }
}

impl ClockWatch {
    pub(crate) fn new(now: i64) -> Self {
        let started = Instant::now();
        Self {
            started,
            last: (started, now),
            suspended: uptime().suspended,
            is_trusted: false,
            corrected: 0,
        }
    }

    pub(crate) fn trust(&mut self) {
        self.is_trusted = true;
    }

    /// The step since the last check, if there was one.
    pub(crate) fn check(&mut self, now: i64) -> Option<Step> {
        let (last_instant, last_wall) = std::mem::replace(&mut self.last, (Instant::now(), now));
        let size = now - last_wall - (self.last.0 - last_instant).as_millis() as i64;
        if size.abs() <= STEP_THRESHOLD {
            return None;
        }
        // The monotonic clock stops while the host is suspended, so that part of a step needs no
        // correction.
        let suspended = std::mem::replace(&mut self.suspended, uptime().suspended);
        let unexplained = size - self.suspended.saturating_sub(suspended).as_millis() as i64;
        let min_correction =
            MIN_CORRECTION.max(self.started.elapsed().as_millis() as i64 / DRIFT_DIVISOR);
        let correction = match unexplained {
            _ if self.is_trusted || unexplained.abs() < min_correction => 0,
            // A step back can only undo earlier corrections, as a host with no battery-backed clock
            // starts behind, never ahead.
            _ => unexplained.max(-self.corrected),
        };
        self.corrected += correction;
        Some(Step { size, correction })
    }
}

struct Uptime {
    /// The time since the host booted.
    total: Duration,
    /// The part of `total` in which the host was suspended.
    suspended: Duration,
}

#[cfg(target_os = "linux")]
fn uptime() -> Uptime {
    use nix::time::ClockId;
    let [total, awake] = [ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC]
        .map(|clock| clock.now().map_or(Duration::ZERO, Duration::from));
    Uptime { total, suspended: total.saturating_sub(awake) }
}

#[cfg(not(target_os = "linux"))]
fn uptime() -> Uptime {
    Uptime { total: BOOT_PERIOD, suspended: Duration::ZERO }
}
