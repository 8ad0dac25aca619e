//! Scans a line for the set-up page, and then watches every address of one controller.
//!
//! It reaches the line only as a [`ScanLine`](crate::direct::ScanLine), which cannot write.

mod aliases;
mod borrowed_line;
mod request;
mod scans;
mod state;
mod task;
mod trace;

pub(super) use request::ScanRequest;
pub(super) use scans::Scans;
