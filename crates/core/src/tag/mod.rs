//! A tag: a named value of a device, with its source, its type and its settings.

mod action;
mod computed;
mod definition;
mod modbus_place;
mod options;
mod poll;
mod role;
mod scalar;
mod source;

pub use action::{ActionStep, ActionTag};
pub use computed::ComputedTag;
pub(crate) use definition::Owner;
pub use definition::Tag;
pub use modbus_place::{ModbusLayout, ModbusPlace};
pub use options::{TagOptions, TotalTrend};
pub use poll::Poll;
pub use role::TagRole;
pub use source::TagSource;
