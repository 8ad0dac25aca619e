//! A port, and the actor that owns it: one that polls, or one that listens.

mod actor;
mod board;
mod contact;
mod order;
mod polling;
mod preparing;
mod presence;
mod pulsing;
mod refusals;
mod releases;
mod report;
mod spec;
mod writing;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(crate) use actor::Actor;
pub use board::{Listener, PortContext};
pub use order::WriteRequest;
use report::Meter;
pub use report::PortReport;
pub use spec::{DeviceSpec, PortSpec, Timing};

use crate::events::EventLog;
use crate::pause::Pauses;
use crate::write::Queue;
use crate::{LineModel, Name};

const REOPEN_AFTER: Duration = Duration::from_secs(1);
const STOPPED: &str = "the gateway has stopped";

/// What services can see of a port.
#[derive(Debug)]
pub struct Port {
    name: Name,
    pub(crate) path: String,
    /// Cancelled when its actor is to end.
    pub(crate) ending: CancellationToken,
    pub(crate) line: LineModel,
    pub(crate) queue: Arc<Queue>,
    meter: Mutex<Meter>,
    /// Longer than its actor can take over any one thing.
    stuck_after: Duration,
}

impl Port {
    pub(crate) fn new<A>(
        spec: &PortSpec<A>,
        audit: Arc<EventLog>,
        pauses: Arc<Pauses>,
        ending: CancellationToken,
    ) -> Self {
        let longest_exchange =
            spec.timing.timeout + spec.line.turnaround() + 255 * spec.line.byte_time;
        Self {
            name: spec.name.clone(),
            path: spec.path.clone(),
            ending,
            line: spec.line,
            queue: Queue::new(spec.timing.write_timeout, longest_exchange, audit, pauses),
            meter: Mutex::new(Meter::new(spec, Instant::now())),
            // Late frames can extend an exchange, and a write may be followed by a line check.
            stuck_after: Duration::from_secs(10) + 12 * longest_exchange,
        }
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Answers the writes that its actor has in hand, once that actor has been given up.
    pub fn abandon_writes(&self) {
        self.queue.abandon();
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.meter.lock().progressed.elapsed() > self.stuck_after
    }

    /// Its state, and how its line is doing.
    pub fn report(&self) -> PortReport {
        self.meter.lock().report(Instant::now())
    }
}
