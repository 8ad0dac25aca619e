//! The services that post over HTTP: samples to a historian, and alarms to a webhook.

mod answer;
mod client;
mod endpoint;
mod influx;
mod redact;
mod retry;
mod tls;
mod webhook;

pub use influx::{InfluxConfig, serve as serve_influx};
pub use webhook::{WebhookConfig, serve as serve_webhook};
