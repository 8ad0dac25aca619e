//! The services that post over HTTP: samples to a historian, and alarms to a webhook.

mod endpoint;
mod influx;
mod line_protocol;
mod outage;
mod webhook;

pub use influx::{InfluxConfig, serve as serve_influx};
pub use webhook::{WebhookConfig, serve as serve_webhook};

/// A key, and what is wrong with it.
type KeyError = (&'static str, String);
