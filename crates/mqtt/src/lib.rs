//! Publishes a [`Gateway`] to an MQTT broker, and takes writes from it.

mod alarms;
mod backfill;
mod command;
mod config;
mod connection;
mod discovery;
mod leftovers;
mod outbox;
mod publisher;
mod tls;
mod topics;

use std::time::Duration;

use a2gw_core::Gateway;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

pub use config::{Broker, MqttConfig};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(10);
/// A connection that has lasted this long shows that the outage before it is over.
const STEADY: Duration = Duration::from_secs(30);
const REMIND_EVERY: Duration = Duration::from_secs(3600);

/// Stays connected until `stop`, and then publishes `offline`.
pub async fn serve(config: MqttConfig, gateway: Gateway, stop: CancellationToken) {
    let mut retry = FIRST_RETRY;
    // The problems of this outage that have been logged, so that a flapping link logs each once.
    let mut logged = Vec::new();
    let mut logged_at = Instant::now();
    if let Some(history) = gateway.history() {
        // A store that is slow to open must not keep the live values back.
        let _ = timeout(SLOWEST_RETRY, backfill::position(&*history)).await;
    }
    while !stop.is_cancelled() {
        let began = Instant::now();
        let Err(problem) = connection::run(&config, &gateway, &stop, &mut logged).await else {
            return;
        };
        gateway.meter("mqtt").count_error();
        if began.elapsed() > STEADY {
            retry = FIRST_RETRY;
        }
        if began.elapsed() > STEADY || logged_at.elapsed() > REMIND_EVERY || logged.len() > 16 {
            (logged, logged_at) = (Vec::new(), Instant::now());
        }
        if !logged.contains(&problem) {
            tracing::warn!(broker = %config.url, "MQTT: {problem}; trying again");
            logged.push(problem);
        }
        // Jitter keeps many gateways from returning to their broker all at once.
        stop.run_until_cancelled(sleep(retry.mul_f64(0.5 + fastrand::f64() / 2.0))).await;
        retry = (retry * 2).min(SLOWEST_RETRY);
    }
}
