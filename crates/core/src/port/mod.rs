//! A port, and the actor that owns it.

mod actor;
mod contact;
mod polling;
mod preparing;
mod presence;
mod pulsing;
mod refusals;
mod releases;
mod report;
mod spec;
mod writing;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(crate) use actor::Actor;
use report::Meter;
pub use report::PortReport;
pub use spec::{DeviceSpec, PortSpec, Timing};

use crate::audit::Audit;
use crate::write::Queue;
use crate::{LineModel, Name};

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
}

impl Port {
    pub(crate) fn new<A>(spec: &PortSpec<A>, audit: Arc<Audit>, ending: CancellationToken) -> Self {
        Self {
            name: spec.name.clone(),
            path: spec.path.clone(),
            ending,
            line: spec.line,
            queue: Queue::new(spec.timing.write_timeout, audit),
            meter: Mutex::new(Meter::new(spec, Instant::now())),
        }
    }

    /// Its name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Its state, and how its line is doing.
    pub fn report(&self) -> PortReport {
        self.meter.lock().report(Instant::now())
    }
}
