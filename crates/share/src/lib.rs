//! Answers the α2's own protocol over TCP, as the controllers behind a device server would. An app
//! or an HMI that had the line to itself can so go on working beside the gateway.
//!
//! **This crate has no public API.** Any release may change any of it.
#![doc(hidden)]

mod config;
mod controller;
mod reply;
mod request;
mod server;
mod session;
mod shared_line;

pub use config::ShareConfig;
pub use server::serve;
pub use shared_line::SharedLine;
