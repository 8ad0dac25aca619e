//! A Sparkplug B 3.0 edge node. Each controller is one of its devices, and each tag a metric.

mod bd_seq;
mod command;
mod config;
mod inbox;
mod metric;
mod node;
mod publisher;
mod session;

use std::path::PathBuf;

use a2gw_core::Gateway;
use tokio_util::sync::CancellationToken;

pub use config::SparkplugConfig;

const SERVICE: &str = "sparkplug";

/// Stays connected until `stop`, and then publishes NDEATH. It keeps its `bdSeq` in `data_dir`.
pub async fn serve(
    config: SparkplugConfig,
    data_dir: PathBuf,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let starting = session::Service::start(&config, &data_dir, &gateway, &stop);
    if let Some(service) = stop.run_until_cancelled(starting).await {
        service.run().await;
    }
}
