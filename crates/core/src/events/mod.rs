//! The event log: the latest writes, alarm events and messages in one sequence, and the alarm list.

mod audit;
mod event;
mod format;
mod journal;
mod keeper;
mod log;
mod queries;
mod state;
mod write_event;

pub use event::{LoggedEvent, MessageEvent};
pub(crate) use log::EventLog;
pub use write_event::{WriteEvent, WrittenValue};
