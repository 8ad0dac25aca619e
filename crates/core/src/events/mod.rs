//! The event log: the latest writes, alarm events and messages in one sequence, and the alarm list.

mod alarm_list;
mod audit;
mod bookmark;
mod buffer;
mod class;
mod config_audit;
mod cursor;
mod event;
mod format;
mod ids;
mod in_flight;
mod journal;
mod log;
mod queries;
mod saving;
mod state;
mod write_counter;
mod write_event;
mod writer;

pub use bookmark::Bookmark;
pub use cursor::AlarmCursor;
pub use event::{ConfigEvent, LoggedEvent, MessageEvent};
pub(crate) use log::EventLog;
pub use write_event::{WriteEvent, WrittenValue};
