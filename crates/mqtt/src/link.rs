//! How a broker is reached, and reached again. Each connection has a client of its own, as rumqttc
//! would otherwise replay the previous connection's messages, commands among them.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Connected, ServiceMeter};
use rumqttc::{AsyncClient, ConnectReturnCode, ConnectionError, EventLoop, LastWill};
use rumqttc::{MqttOptions, Packet, SubscribeReasonCode, TlsConfiguration, Transport};
use tokio::time::{Instant, sleep};

use crate::MqttConfig;

const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// A larger packet from the broker ends the connection.
pub(crate) const MAX_PACKET: usize = 2 * 1024 * 1024;
/// MQTT's own limit. A birth has every tag of its device.
const MAX_PACKET_OUT: usize = 268_435_455;
/// Messages that wait for the socket. Behind them, changes wait in the gateway's own backlog.
const OUTBOX: usize = 64;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const SLOWEST_RETRY: Duration = Duration::from_secs(10);
/// A connection that has lasted this long shows that the outage before it is over.
const STEADY: Duration = Duration::from_secs(30);
const REMIND_EVERY: Duration = Duration::from_secs(3600);

/// One service's attempts to stay connected.
pub(crate) struct Link<'a> {
    /// The service's name in the log.
    name: &'static str,
    config: &'a MqttConfig,
    pub(crate) meter: Arc<ServiceMeter>,
    began: Instant,
    retry: Duration,
    /// What has been logged in this outage, so that a flapping link logs each line once.
    logged: Vec<String>,
    logged_at: Instant,
}

impl<'a> Link<'a> {
    pub(crate) fn new(
        name: &'static str,
        config: &'a MqttConfig,
        meter: Arc<ServiceMeter>,
    ) -> Self {
        let (began, logged_at) = (Instant::now(), Instant::now());
        Self { name, config, meter, began, retry: FIRST_RETRY, logged: Vec::new(), logged_at }
    }

    pub(crate) async fn connect(
        &mut self,
        will: LastWill,
    ) -> Result<(AsyncClient, EventLoop, Connected), ConnectionError> {
        self.began = Instant::now();
        let config = self.config;
        let mut options =
            MqttOptions::new(config.client_id(), config.url.host(), config.url.port());
        options
            .set_keep_alive(KEEP_ALIVE)
            .set_max_packet_size(MAX_PACKET, MAX_PACKET_OUT)
            .set_last_will(will);
        if let Some(username) = &config.username {
            let password = config.password.as_ref().map_or("", |secret| secret.reveal());
            options.set_credentials(username, password);
        }
        if config.url.is_secure {
            let tls =
                config.tls.as_ref().ok_or(std::io::Error::other("TLS has not been prepared"))?;
            options
                .set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::clone(&tls.config))));
        }
        let (client, mut events) = AsyncClient::new(options, OUTBOX);
        events.network_options.set_tcp_nodelay(true);
        events.poll().await?;
        if self.is_news("connected") {
            tracing::info!(broker = %config.url, "{}: connected", self.name);
        }
        Ok((client, events, self.meter.connect()))
    }

    /// Returns when it is time to try again.
    pub(crate) async fn failed(&mut self, problem: &str) {
        self.meter.count_error();
        let was_steady = self.began.elapsed() > STEADY;
        if was_steady {
            self.retry = FIRST_RETRY;
        }
        if was_steady || self.logged_at.elapsed() > REMIND_EVERY || self.logged.len() > 16 {
            (self.logged, self.logged_at) = (Vec::new(), Instant::now());
        }
        if self.is_news(problem) {
            tracing::warn!(broker = %self.config.url, "{}: {problem}; trying again", self.name);
        }
        // Jitter keeps many gateways from returning to their broker all at once.
        sleep(self.retry.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        self.retry = (self.retry * 2).min(SLOWEST_RETRY);
    }

    fn is_news(&mut self, line: &str) -> bool {
        let is_news = !self.logged.iter().any(|logged| logged == line);
        self.logged.extend(is_news.then(|| line.into()));
        is_news
    }
}

pub(crate) fn is_refused_subscription(packet: &Packet) -> bool {
    matches!(packet, Packet::SubAck(ack) if ack.return_codes.contains(&SubscribeReasonCode::Failure))
}

pub(crate) fn explain(error: &ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => "the broker refuses the login; check `username` and `password`".to_owned(),
        ConnectionError::Tls(error) => {
            format!(
                "TLS fails ({error}); check `ca_file`, and that the broker's certificate has the URL's host"
            )
        }
        ConnectionError::Io(error) => {
            format!("cannot reach the broker ({error}); check `url`, and that the broker runs")
        }
        _ => format!("the connection has failed ({error})"),
    }
}
