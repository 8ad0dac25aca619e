//! One connection to the broker. Each has a client of its own, as rumqttc would otherwise replay
//! the previous connection's messages, commands among them.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Caller, Gateway, Outcome, PendingWrite, WriteResult};
use rumqttc::{AsyncClient, ConnectReturnCode, ConnectionError, Event, EventLoop, LastWill};
use rumqttc::{
    MqttOptions, Packet, Publish, QoS, SubscribeReasonCode, TlsConfiguration, Transport,
};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::MqttConfig;
use crate::backfill::Backfill;
use crate::command::Command;
use crate::outbox::Outbox;
use crate::publisher::{Answer, Publisher, Requests};
use crate::topics::{Subject, Topics};

const KEEP_ALIVE: Duration = Duration::from_secs(20);
/// A larger packet from the broker ends the connection.
pub(crate) const MAX_PACKET: usize = 2 * 1024 * 1024;
/// Messages that wait for the socket. Behind them, changes wait in the gateway's own backlog.
const OUTBOX: usize = 64;
/// Commands whose result has not been published. More are dropped without being carried out.
const MAX_COMMANDS: usize = 256;

const CONNECTED: &str = "connected";

/// Returns `Ok` when told to stop, and else what went wrong. It logs nothing that is in `logged`.
pub(crate) async fn run(
    config: &MqttConfig,
    gateway: &Gateway,
    stop: &CancellationToken,
    logged: &mut Vec<String>,
) -> Result<(), String> {
    let topics = Topics(config);
    let mut options = MqttOptions::new(config.client_id(), config.url.host(), config.url.port());
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(MAX_PACKET, MAX_PACKET)
        .set_last_will(LastWill::new(topics.status(), "offline", QoS::AtLeastOnce, true));
    if let Some(username) = &config.username {
        options.set_credentials(
            username,
            config.password.as_ref().map_or("", |secret| secret.reveal()),
        );
    }
    match &config.tls {
        Some(tls) => {
            options
                .set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::clone(&tls.config))));
        }
        None if config.url.is_secure => return Err("TLS has not been prepared".into()),
        None => {}
    }
    let (client, mut events) = AsyncClient::new(options, OUTBOX);
    events.network_options.set_tcp_nodelay(true);

    let Some(connected) = stop.run_until_cancelled(events.poll()).await else { return Ok(()) };
    connected.map_err(|error| explain(&error))?;
    if !logged.iter().any(|line| line == CONNECTED) {
        tracing::info!(broker = %config.url, "MQTT: {CONNECTED}");
        logged.push(CONNECTED.into());
    }

    let (answers, unanswered) = mpsc::channel(MAX_COMMANDS / 2);
    let denial =
        config.read_only.then_some("MQTT writes are off, as [mqtt] has `read_only = true`");
    let (caller, requests) =
        (Caller::new("mqtt", &config.url).denied(denial), &Requests::default());
    let meter = gateway.meter("mqtt");
    let _connected = meter.connect();
    let outbox = &Outbox::new(client, topics, meter);
    let (checkpoints, unreached) = mpsc::channel(1);
    let backfilling = async {
        let history = gateway.history()?;
        Some(Backfill { history: &*history, outbox, checkpoints }.run().await)
    };
    let mut inbox = Inbox { topics, gateway, caller, answers, requests, warned: Vec::new() };
    let publishing = async {
        // It fails only when the connection has, which the other half reports.
        let _ = Publisher::new(outbox, gateway)
            .run(unanswered, unreached, MAX_COMMANDS / 2, requests, stop)
            .await;
        std::future::pending().await
    };
    // The event loop must never wait for a publish. After our DISCONNECT, the broker hangs up.
    let error = tokio::select! {
        error = inbox.receive(&mut events, outbox) => error,
        Some(never) = backfilling => match never {},
        never = publishing => never,
    };
    if stop.is_cancelled() { Ok(()) } else { Err(explain(&error)) }
}

struct Inbox<'a> {
    topics: Topics<'a>,
    gateway: &'a Gateway,
    caller: Caller,
    answers: mpsc::Sender<Answer>,
    requests: &'a Requests,
    warned: Vec<&'static str>,
}

impl Inbox<'_> {
    async fn receive(&mut self, events: &mut EventLoop, outbox: &Outbox<'_>) -> ConnectionError {
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Packet::Publish(message))) => self.take(&message),
                Ok(Event::Incoming(Packet::SubAck(ack)))
                    if ack.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    let fix = "the broker refuses a subscription, so commands or clean-ups may not work; check its ACL";
                    self.warn_once(&self.topics.0.prefix, fix);
                }
                Ok(Event::Incoming(packet)) => outbox.note(&packet),
                Ok(Event::Outgoing(_)) => {}
                Err(error) => return error,
            }
        }
    }

    fn take(&mut self, message: &Publish) {
        match self.topics.subject(&message.topic) {
            // An empty message is how a retained one is cleared.
            _ if message.payload.is_empty() => {}
            Some(Subject::Command { device, tag }) => self.command(message, device, tag),
            Some(Subject::Acknowledge { device }) if !message.retain => {
                let id = String::from_utf8_lossy(&message.payload);
                // A broker's ACL may allow one device's topics alone.
                let is_its_own = id.trim().split('.').next() == Some(device);
                if !is_its_own || self.gateway.acknowledge(&self.caller, id.trim()).is_err() {
                    let fix = "an acknowledgement is ignored; it needs the id of one of the device's alarms, and no `read_only`";
                    self.warn_once(&message.topic, fix);
                }
            }
            Some(Subject::HomeAssistantStatus) if message.payload == "online" => {
                self.requests.announce.notify_one();
            }
            Some(_)
                if message.retain
                    && self.requests.leftovers.lock().examine(
                        message,
                        self.topics,
                        self.gateway,
                    ) =>
            {
                self.requests.remove_leftovers.notify_one();
            }
            _ => {}
        }
    }

    fn command(&mut self, message: &Publish, device: &str, tag: &str) {
        let refuse = |outcome, detail: &str| {
            let result = WriteResult::new(outcome, detail);
            self.gateway.refuse_write(&self.caller, device, Some(tag), &result);
            result
        };
        if message.retain {
            let fix = "a retained command is old, and is ignored; publish commands without retain";
            refuse(Outcome::Invalid, fix);
            return self.warn_once(&message.topic, fix);
        }
        let Ok(slot) = self.answers.clone().try_reserve_owned() else {
            let warning = "commands come too fast, and some are dropped";
            refuse(Outcome::Throttled, warning);
            return self.warn_once(&message.topic, warning);
        };
        let Command { id, value } = Command::parse(&message.payload);
        let write = self
            .gateway
            .device(device)
            .and_then(|device| Ok(device.write(&self.caller, &[(tag, value?)])));
        let write = write
            .unwrap_or_else(|detail| PendingWrite::answered(refuse(Outcome::Invalid, &detail)));
        slot.send(Answer {
            topic: format!("{}/result", self.topics.state(device, tag)),
            id,
            write,
        });
    }

    fn warn_once(&mut self, topic: &str, warning: &'static str) {
        if !self.warned.contains(&warning) {
            self.warned.push(warning);
            tracing::warn!(topic, "MQTT: {warning}");
        }
    }
}

fn explain(error: &ConnectionError) -> String {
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
