//! Notices steps of the wall clock, and tells which of them correct it.

use std::{path::Path, time::Duration};

use tokio::time::Instant;

/// A larger move of the wall clock against the monotonic one is a step, in milliseconds.
const STEP: i64 = 1000;
/// A smaller correction is not worth moving samples for.
const LEAST_CORRECTION: i64 = 5000;
/// No crystal drifts by more than one part in this many.
const DRIFT: i64 = 1000;
/// systemd-timesyncd makes the folder when it starts, and the file once it has set the clock.
const TIME_SERVICE: &str = "/run/systemd/timesync";
const SYNCHRONISED: &str = "/run/systemd/timesync/synchronized";
/// A host that has been up for longer without the time will not get it soon.
const BOOT: Duration = Duration::from_secs(600);

pub(crate) struct ClockWatch {
    started: Instant,
    /// Both clocks at the last look.
    last: (Instant, i64),
    slept: Duration,
    /// A time service has vouched for the clock, so what has been dated by it stays.
    is_trusted: bool,
    /// The sum of the corrections.
    corrected: i64,
}

/// In milliseconds.
pub(crate) struct Step {
    pub(crate) size: i64,
    /// How far the samples before it have to move.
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
        if Path::new(SYNCHRONISED).exists() {
            Self::HasSetClock
        } else if Path::new(TIME_SERVICE).exists() && uptime().0 < BOOT {
            Self::WillSetClock
        } else {
            Self::Unknown
        }
    }
}

impl ClockWatch {
    pub(crate) fn new(now: i64) -> Self {
        let started = Instant::now();
        Self { started, last: (started, now), slept: uptime().1, is_trusted: false, corrected: 0 }
    }

    pub(crate) fn trust(&mut self) {
        self.is_trusted = true;
    }

    /// The step since the last look, if there was one.
    pub(crate) fn look(&mut self, now: i64) -> Option<Step> {
        let (then, wall) = std::mem::replace(&mut self.last, (Instant::now(), now));
        let size = now - wall - (self.last.0 - then).as_millis() as i64;
        if size.abs() <= STEP {
            return None;
        }
        // The monotonic clock stands still while the host is suspended, and the wall clock is right.
        let slept = std::mem::replace(&mut self.slept, uptime().1);
        let unexplained = size - self.slept.saturating_sub(slept).as_millis() as i64;
        let least = LEAST_CORRECTION.max(self.started.elapsed().as_millis() as i64 / DRIFT);
        let correction = match unexplained {
            _ if self.is_trusted || unexplained.abs() < least => 0,
            // A step back can only take back a correction: a host with no clock starts behind.
            _ => unexplained.max(-self.corrected),
        };
        self.corrected += correction;
        Some(Step { size, correction })
    }
}

/// The time since the host booted, and the part of it in which it was suspended.
#[cfg(target_os = "linux")]
fn uptime() -> (Duration, Duration) {
    use nix::time::ClockId;
    let [all, awake] = [ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC]
        .map(|clock| clock.now().map_or(Duration::ZERO, Duration::from));
    (all, all.saturating_sub(awake))
}

#[cfg(not(target_os = "linux"))]
fn uptime() -> (Duration, Duration) {
    (BOOT, Duration::ZERO)
}
