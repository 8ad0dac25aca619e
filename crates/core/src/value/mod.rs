//! The types of value: what a controller holds, and what users see and send.

pub(crate) mod clock;
mod float;
mod input;
mod kind;
mod meaning;
mod raw;
mod scalar;
mod scaling;
pub(crate) mod time_switch;
mod type_error;

pub use float::Float;
pub use input::Input;
pub use kind::Kind;
pub use meaning::Meaning;
pub use raw::Raw;
pub use scalar::{Scalar, ScalarType};
pub use scaling::Scaling;
pub(crate) use type_error::wrong_type;
