//! Waits between tries, and keeps the log quiet meanwhile.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Connected, Gateway, ServiceMeter};
use tokio::time::{Instant, sleep};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(30);
const REMIND_EVERY: Duration = Duration::from_secs(3600);

pub(crate) struct Outage {
    /// The service and its server.
    name: String,
    meter: Arc<ServiceMeter>,
    /// Held unless the last try has failed.
    connected: Option<Connected>,
    retry: Duration,
    next_reminder: Instant,
    next_loss_report: Instant,
    unreported_losses: usize,
}

impl Outage {
    pub(crate) fn new(gateway: &Gateway, service: &'static str, server: &str) -> Self {
        let (meter, now) = (gateway.meter(service), Instant::now());
        Self {
            name: format!("{service} at {server}"),
            connected: Some(meter.connect()),
            meter,
            retry: FIRST_RETRY,
            next_reminder: now,
            next_loss_report: now,
            unreported_losses: 0,
        }
    }

    pub(crate) fn delivered(&mut self) {
        self.meter.count_message();
        if self.connected.replace(self.meter.connect()).is_none() {
            tracing::info!("{}: delivering again", self.name);
        }
        self.retry = FIRST_RETRY;
    }

    /// Returns when it is time to try again.
    pub(crate) async fn failed(&mut self, problem: &str) {
        self.meter.count_error();
        if self.connected.take().is_some() || self.next_reminder <= Instant::now() {
            tracing::warn!("{}: {problem}; trying again", self.name);
            self.next_reminder = Instant::now() + REMIND_EVERY;
        }
        sleep(self.retry).await;
        self.retry = (self.retry * 2).min(SLOWEST_RETRY);
    }

    pub(crate) fn gave_up(&mut self, count: usize, answer: &str) {
        self.meter.count_error();
        self.unreported_losses += count;
        if self.next_loss_report <= Instant::now() {
            let count = std::mem::take(&mut self.unreported_losses);
            tracing::error!("{}: {count} refused for good, and left out: {answer}", self.name);
            self.next_loss_report = Instant::now() + REMIND_EVERY;
        }
    }
}
