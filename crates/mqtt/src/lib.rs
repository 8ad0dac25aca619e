//! Publishes a [`Gateway`] to an MQTT broker, and takes writes from it: on plain topics, or as a
//! Sparkplug B edge node.

mod alarms;
mod backfill;
mod command;
mod config;
mod connection;
mod discovery;
mod leftovers;
mod link;
mod outbox;
mod publisher;
mod sparkplug;
mod tls;
mod topics;

use a2gw_core::Gateway;
use tokio_util::sync::CancellationToken;

pub use config::{Broker, MqttConfig};
pub use sparkplug::{SparkplugConfig, serve as serve_sparkplug};

/// Stays connected until `stop`, and then publishes `offline`.
pub async fn serve(config: MqttConfig, gateway: Gateway, stop: CancellationToken) {
    backfill::take_position(&gateway, connection::SERVICE).await;
    let mut link = link::Link::new("MQTT", &config, gateway.meter(connection::SERVICE));
    while let Err(problem) = connection::run(&config, &gateway, &stop, &mut link).await {
        stop.run_until_cancelled(link.failed(&problem)).await;
    }
}
