//! Ways to reach a serial line, shared by all drivers.

mod adapter;
mod endpoint;
mod framing;
mod recorder;
mod serial;
mod settings;
mod tcp;
mod telnet;
mod wire;

pub use endpoint::Endpoint;
pub use framing::{Framing, Parity};
pub use settings::Transport;
pub use wire::Wire;
