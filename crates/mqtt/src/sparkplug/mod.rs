//! A Sparkplug B 3.0 edge node. Each controller is one of its devices, and each tag a metric.

mod bd_seq;
mod command;
mod config;
mod inbox;
mod metric;
mod node;
mod session;

use std::path::PathBuf;

use a2gw_core::Gateway;
use tokio_util::sync::CancellationToken;

pub use config::SparkplugConfig;

use crate::backfill;
use crate::link::Link;

const SERVICE: &str = "sparkplug";

/// Stays connected until `stop`, and then publishes NDEATH. It keeps its `bdSeq` in `data_dir`.
pub async fn serve(
    config: SparkplugConfig,
    data_dir: PathBuf,
    gateway: Gateway,
    stop: CancellationToken,
) {
    backfill::take_position(&gateway, SERVICE).await;
    let mut link = Link::new("Sparkplug", &config.link, gateway.meter(SERVICE));
    let mut bd_seq = bd_seq::BdSeq::load(&data_dir);
    while let Err(problem) = session::run(&config, &gateway, &stop, &mut link, &mut bd_seq).await {
        stop.run_until_cancelled(link.failed(&problem)).await;
    }
}
