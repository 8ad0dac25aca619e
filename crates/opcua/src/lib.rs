//! Serves a [`Gateway`](a2gw_core::Gateway) over OPC UA. It is built on async-opcua, which the
//! comments call "the library".

mod access;
mod capabilities;
mod certificate;
mod config;
mod endpoints;
mod history;
mod manager;
mod monitored_items;
mod nodes;
mod relay;
mod sampling;
mod server;
mod subscribers;
mod units;
mod values;
mod writes;

pub use config::OpcUaConfig;
pub use server::Server;
