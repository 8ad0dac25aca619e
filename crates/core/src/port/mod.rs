//! Ports, and the task that owns each.
//!
//! A polled port is owned by an [`actor`], which asks a [`state_machine`] what to do next. A port
//! that cannot be polled is owned by a [`Listener`], which works through a [`PortContext`].

mod actor;
mod context;
mod handle;
mod inspection;
mod points;
mod read_requests;
mod report;
mod spec;
mod state_machine;
mod write_request;

pub use context::{Listener, PortContext};
pub use handle::Port;
pub use inspection::Inspection;
pub use report::PortReport;
pub use spec::{DeviceSpec, PortSpec, Timing};
pub use write_request::WriteRequest;
