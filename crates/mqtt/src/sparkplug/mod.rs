//! A Sparkplug B 3.0 edge node. Each controller is one of its devices, and each tag a metric.

mod bd_seq;
mod command;
mod config;
mod inbox;
mod metric;
mod node;
mod publisher;
mod service;

pub use config::SparkplugConfig;
pub use service::serve;
