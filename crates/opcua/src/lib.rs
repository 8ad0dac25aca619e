//! Serves a [`Gateway`](a2gw_core::Gateway) over OPC UA, on async-opcua.

mod access;
mod capabilities;
mod certificate;
mod config;
mod endpoints;
mod history;
mod manager;
mod nodes;
mod relay;
mod sampling;
mod server;
mod subscribers;
mod units;
mod values;
mod watches;
mod writes;

pub use config::OpcUaConfig;
pub use server::Server;
