//! The links that a2gw reaches controllers through: one module for each protocol, over any
//! [`Transport`].

pub mod alpha2;
mod decimal;
pub mod f2;
pub mod frames;
pub mod sms;
mod transport;

pub use transport::{Endpoint, Framing, Parity, Transport};
