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

pub(crate) use actor::Actor;
use report::Meter;
pub use report::PortReport;
pub use spec::{DeviceSpec, PortSpec, Timing};

use crate::write::Queue;
use crate::{LineModel, Name};

/// What services can see of a port.
#[derive(Debug)]
pub struct Port {
    name: Name,
    pub(crate) line: LineModel,
    pub(crate) queue: Arc<Queue>,
    meter: Mutex<Meter>,
}

impl Port {
    pub(crate) fn new<A>(spec: &PortSpec<A>) -> Self {
        Self {
            name: spec.name.clone(),
            line: spec.line,
            queue: Queue::new(spec.timing.write_timeout),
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
