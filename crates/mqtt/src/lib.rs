//! Publishes a [`Gateway`](a2gw_core::Gateway) to an MQTT broker, and takes writes from it: on plain
//! topics, or as a Sparkplug B edge node.

mod alarm_events;
mod backfill;
mod backlog;
mod change_stream;
mod cleanup;
mod client;
mod command;
mod command_policy;
mod config;
mod connection_manager;
mod home_assistant;
mod inbox;
mod json;
mod loss_counter;
mod prefix_conflict;
mod publisher;
mod service;
mod signals;
mod sparkplug;
mod state_file;
#[cfg(test)]
mod test_device;
mod time_switch_edits;
mod topics;
mod trial;

pub use config::{Broker, MqttConfig};
#[doc(hidden)]
pub use home_assistant::{check_equipment_entity, check_tag_entity, device_classes, state_classes};
pub use service::{serve, serve_with_state};
pub use sparkplug::{SparkplugConfig, serve as serve_sparkplug};
#[doc(hidden)]
pub use trial::{try_broker, try_discovery};
