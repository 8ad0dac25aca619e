//! The links that a2gw reaches controllers through: one module for each protocol, over any
//! [`Transport`].

pub mod alpha2;
mod decimal;
pub mod f2;
pub mod frames;
pub mod sms;
mod transport;

#[doc(hidden)]
pub use alpha2::TraceSink;
pub use transport::{Endpoint, Framing, Parity, Transport};
