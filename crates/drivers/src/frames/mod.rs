//! Frames that the user defines, as in section 8.2 of the manual of LG's GLOFA GM7.

mod codec;
mod field;
mod list;
mod master;
mod receiving;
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
