//! Publishes a [`Gateway`](a2gw_core::Gateway) to an MQTT broker, and takes writes from it: on plain
//! topics, or as a Sparkplug B edge node.

mod alarms;
mod backfill;
mod cleanup;
mod client;
mod command;
mod config;
mod discovery;
mod feed;
mod inbox;
mod json;
mod link;
mod losses;
mod permit;
mod publisher;
mod rivals;
mod service;
mod signals;
mod sparkplug;
mod state_file;
#[cfg(test)]
mod test_device;
mod timer;
mod topics;

pub use config::{Broker, MqttConfig};
pub use service::{serve, serve_with_state};
pub use sparkplug::{SparkplugConfig, serve as serve_sparkplug};
