//! Connects and reconnects a service to its broker, and reports the service's health.

use std::convert::Infallible;
use std::{sync::Arc, time::Duration};

use a2gw_core::internal::Health;
use a2gw_core::{Gateway, ServiceMeter};
use a2gw_util::Backoff;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::MqttConfig;
use crate::client::{self, ConnectFailure, Connection, ConnectionError, Limits, Message};
use crate::client::{Outbox, ReasonCode, Received, Version};
use crate::loss_counter::LossCounter;

const RECONNECT: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(10));
/// A connection that lasts this long is stable. This exceeds the longest delay before reconnecting,
/// so two gateways that share a client id, and keep displacing each other, are never stable.
const STABLE_AFTER: Duration = Duration::from_secs(15);
/// This many short connections in a row count as flapping. A restart or two of the broker does not.
const FLAPPING_AFTER: u32 = 3;
const CHECK_EVERY: Duration = Duration::from_secs(1);
/// The delay before refused messages and subscriptions are sent again.
const RESEND: Backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(60));
/// The time allowed for the last messages after a stop. The daemon aborts a service after 2 s.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_millis(1500);
/// How long the broker may take to send one of the gateway's own messages back, or to send a new
/// subscription its retained message. It counts from the broker's confirmation.
pub(crate) const ECHO_TIMEOUT: Duration = Duration::from_secs(2);

/// How a service is doing, apart from its connection and the broker's refusals.
#[derive(Clone)]
pub(crate) enum ServiceState {
    Starting,
    Working,
    Failing(String),
}

/// What a service does over one connection.
pub(crate) struct Session<M, W, S> {
    /// Handles each message from the broker. It must not block.
    pub(crate) on_message: M,
    /// Does the publishing. It ends once the broker has answered its last message, and returns the
    /// reason code for the DISCONNECT.
    pub(crate) work: W,
    pub(crate) service_state: S,
}

pub(crate) struct ConnectionManager<'a> {
    /// The service's name in the log.
    name: &'static str,
    config: &'a MqttConfig,
    stop: &'a CancellationToken,
    meter: Arc<ServiceMeter>,
    health: Arc<Health>,
    losses: Arc<LossCounter>,
    is_first_attempt: bool,
    backoff: Backoff,
    /// How many connections in a row have broken before they were stable.
    short_lived: u32,
    /// The protocol version of the last connection.
    last_version: Option<Version>,
}

impl<'a> ConnectionManager<'a> {
    /// `name` is for the log, and `service` is the key of the service's health and metrics.
    pub(crate) fn new(
        name: &'static str,
        service: &'static str,
        config: &'a MqttConfig,
        gateway: &Gateway,
        stop: &'a CancellationToken,
    ) -> Self {
        let (meter, health) = (gateway.meter(service), gateway.health(service));
        let losses = Arc::new(LossCounter::new(gateway, service));
        Self {
            name,
            config,
            stop,
            meter,
            health,
            losses,
            is_first_attempt: true,
            backoff: RECONNECT,
            short_lived: 0,
            last_version: None,
        }
    }

    pub(crate) fn losses(&self) -> Arc<LossCounter> {
        Arc::clone(&self.losses)
    }

    /// Waits out the back-off. The first attempt does not wait.
    pub(crate) async fn wait_before_connecting(&mut self) {
        if std::mem::take(&mut self.is_first_attempt) {
            return;
        }
        // Jitter keeps many gateways from returning to their broker all at once.
        sleep(self.backoff.next_delay().mul_f64(0.5 + fastrand::f64() / 2.0)).await;
    }

    pub(crate) async fn connect(
        &mut self,
        will: Message,
    ) -> Result<(Connection, Outbox), ConnectFailure> {
        let mut attempt = client::connect(self.config, will.clone()).await;
        // A broker that is still starting may hang up on the MQTT 5 attempt, and then accept the
        // fallback to 3.1.1. So if it spoke MQTT 5 last time, try once more.
        let is_downgrade = |new: &Connection| self.last_version > Some(new.limits.version);
        if attempt.as_ref().is_ok_and(is_downgrade) {
            if let Ok(downgraded) = attempt {
                downgraded.close(ReasonCode::SUCCESS).await;
            }
            attempt = client::connect(self.config, will).await;
        }
        let connection = attempt.inspect_err(|failure| {
            self.short_lived = 0;
            self.fail(&failure.error.to_string());
        })?;
        self.last_version = Some(connection.limits.version);
        let (meter, losses) = (Arc::clone(&self.meter), Arc::clone(&self.losses));
        let outbox = Outbox::new(connection.limits, self.config.max_rate, meter, losses);
        Ok((connection, outbox))
    }

    /// Runs a session until its work ends, the connection breaks, or the shutdown timeout expires.
    pub(crate) async fn run(
        &mut self,
        mut connection: Connection,
        outbox: &Outbox,
        session: Session<
            impl FnMut(Received),
            impl Future<Output = ReasonCode>,
            impl Fn() -> ServiceState,
        >,
    ) {
        let began = Instant::now();
        let _connected = self.meter.connect();
        let exchanging = async {
            let reason = tokio::select! {
                error = connection.run(outbox, session.on_message) => return Some(error),
                reason = session.work => reason,
                never = self.monitor(outbox, session.service_state) => match never {},
            };
            connection.close(reason).await;
            None
        };
        let shutdown_timeout = async {
            self.stop.cancelled().await;
            sleep(SHUTDOWN_TIMEOUT).await;
        };
        let error = tokio::select! {
            error = exchanging => error,
            () = shutdown_timeout => None,
        };
        if began.elapsed() > STABLE_AFTER {
            self.backoff.reset();
            self.short_lived = 0;
        } else if error.is_some() {
            self.short_lived += 1;
        }
        if let Some(error) = error.filter(|_| !self.stop.is_cancelled()) {
            self.fail(&self.explain(&error, outbox.limits.version));
        }
    }

    /// Reports why there is no connection.
    pub(crate) fn fail(&self, problem: &str) {
        self.meter.count_error();
        self.report(problem);
    }

    fn report(&self, problem: &str) {
        self.health.failing(format_args!("{} ({}): {problem}", self.name, self.config.url));
    }

    fn explain(&self, error: &ConnectionError, version: Version) -> String {
        let intro = "the broker keeps closing the connection, perhaps because";
        match (error, version) {
            (ConnectionError::Closed, Version::V5) if self.short_lived >= FLAPPING_AFTER => {
                format!("{intro} {}", ReasonCode::TAKEN_OVER)
            }
            (ConnectionError::Closed, Version::V311) if self.short_lived >= FLAPPING_AFTER => {
                format!(
                    "{intro} {}. MQTT 3.1.1 gives no reason, so also check `qos`, and the broker's \
                     ACL, its limit on a packet's size, and that it retains messages",
                    ReasonCode::TAKEN_OVER
                )
            }
            _ => error.to_string(),
        }
    }

    /// While the connection lasts, keeps the service's health up to date, and resends what the
    /// broker has refused.
    async fn monitor(
        &self,
        outbox: &Outbox,
        service_state: impl Fn() -> ServiceState,
    ) -> Infallible {
        // While the connection is flapping, it has to become stable before it counts as healthy.
        // Otherwise each short connection would look like a recovery, and no alarm would be raised.
        let is_flapping = self.short_lived >= FLAPPING_AFTER;
        let healthy_from = Instant::now() + if is_flapping { STABLE_AFTER } else { Duration::ZERO };
        let mut resend = RESEND;
        let mut resend_at = Instant::now() + resend.next_delay();
        let mut is_logged = false;
        loop {
            let problem = outbox.problem();
            if problem.is_none() {
                resend.reset();
                resend_at = Instant::now() + resend.next_delay();
            } else if Instant::now() >= resend_at {
                outbox.retry();
                resend_at = Instant::now() + resend.next_delay();
            }
            let state = match problem {
                Some(refusal) => ServiceState::Failing(refusal.to_string()),
                None => service_state(),
            };
            match state {
                ServiceState::Failing(problem) => self.report(&problem),
                ServiceState::Working if Instant::now() >= healthy_from => {
                    self.health.working();
                    if !std::mem::replace(&mut is_logged, true) {
                        self.log_connected(outbox.limits);
                    }
                }
                ServiceState::Starting | ServiceState::Working => {}
            }
            sleep(if is_logged { CHECK_EVERY } else { CHECK_EVERY / 10 }).await;
        }
    }

    fn log_connected(&self, limits: Limits) {
        let (name, broker) = (self.name, &self.config.url);
        if !limits.retains {
            tracing::warn!(
                "{name}: the broker retains nothing (`retain_available`), so a new subscriber waits \
                 for each change; set `republish`, or let the broker retain"
            );
        }
        if limits.max_qos < self.config.acknowledged_qos() {
            let max_qos = limits.max_qos as u8;
            tracing::warn!(
                "{name}: the broker takes QoS {max_qos} at most (`max_qos`), so `qos` is lowered"
            );
        }
        tracing::info!(%broker, protocol = %limits.version, "{name}: connected");
    }
}
