//! Direct access to a line of α2 controllers, for the commands that need no configuration.

mod connection;
mod progress;
mod scan_line;
mod scanner;
mod session;
mod survey;

pub(crate) use connection::{Connection, LineArgs};
pub(crate) use progress::progress;
pub(crate) use scan_line::ScanLine;
pub(crate) use scanner::{ADDRESSES_PER_FRAME, Reading, Scanner};
pub(crate) use session::{DEVICE, Session};
pub(crate) use survey::{BAUDS, Controller, Step, survey, things_to_check, what_was_heard};
