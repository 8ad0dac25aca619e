//! Simulated devices for the links other than the α2's dedicated protocol. Each is written from its
//! manual, with framing code of its own. Bytes are not paced at a baud rate.

mod bounded_log;
mod f2;
mod gm7;
mod modem;
mod network;
mod peer;
mod simulator;

pub use f2::F2Unit;
pub use gm7::{Example, Gm7};
pub use modem::Modem;
pub use network::{Network, Sent};
pub use peer::{Peer, TICK};
pub use simulator::{Line, Simulator};
