//! Frames that the user defines, as in section 8.2 of the manual of LG's GLOFA GM7.

mod codec;
mod field;
mod list;
mod master;
mod slave;
mod table;
#[cfg(test)]
mod tests;

pub use field::Field;
/// The old name of [`LineRole`]. A type alias would not allow `use frames::Role::*`.
#[deprecated(note = "use `LineRole`")]
pub use list::LineRole as Role;
pub use list::{FrameList, LineRole};
pub use master::Master;
pub use slave::Slave;
pub use table::FrameTable;

use std::time::Duration;

use crate::transport::Wire;

/// Bytes that are kept while a frame is sought.
const MOST_BYTES: usize = 4 * codec::LONGEST;

/// The silence that ends a frame with no end of its own.
fn gap(wire: &Wire) -> Duration {
    wire.transmission_time(4).max(Duration::from_millis(5))
}
