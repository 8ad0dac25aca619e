//! One connection to the broker.

use a2gw_core::{Caller, Gateway, Outcome, PendingWrite, Recorded, WriteResult};
use rumqttc::{ConnectionError, Event, EventLoop, LastWill};
use rumqttc::{Packet, Publish, QoS};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::MqttConfig;
use crate::backfill::{Backfill, Destination, Failure};
use crate::command::Command;
use crate::link::{Link, explain, is_refused_subscription};
use crate::outbox::Outbox;
use crate::publisher::{Answer, Publisher, Requests, json};
use crate::topics::{Subject, Topics};

pub(crate) const SERVICE: &str = "mqtt";
/// Commands whose result has not been published. More are dropped without being carried out.
const MAX_COMMANDS: usize = 256;

/// Returns `Ok` when told to stop, and else what went wrong.
pub(crate) async fn run(
    config: &MqttConfig,
    gateway: &Gateway,
    stop: &CancellationToken,
    link: &mut Link<'_>,
) -> Result<(), String> {
    let topics = Topics(config);
    let will = LastWill::new(topics.status(), "offline", QoS::AtLeastOnce, true);
    let Some(connected) = stop.run_until_cancelled(link.connect(will)).await else { return Ok(()) };
    let (client, mut events, _connected) = connected.map_err(|error| explain(&error))?;

    let (answers, unanswered) = mpsc::channel(MAX_COMMANDS / 2);
    let denial =
        config.read_only.then_some("MQTT writes are off, as [mqtt] has `read_only = true`");
    let (caller, requests) =
        (Caller::new(SERVICE, &config.url).denied(denial), &Requests::default());
    let standing = (topics.acknowledgements(), QoS::AtMostOnce);
    let outbox = &Outbox::new(client, config.qos(), standing, link.meter.clone());
    let (checkpoints, unreached) = mpsc::channel(1);
    let backfilling = async {
        let history = gateway.history()?;
        Some(
            Backfill {
                history: &*history,
                outbox,
                checkpoints,
                destination: BackfillTopics(outbox, topics),
            }
            .run()
            .await,
        )
    };
    let mut inbox = Inbox { topics, gateway, caller, answers, requests, warned: Vec::new() };
    let publishing = async {
        // It fails only when the connection has, which the other half reports.
        let _ = Publisher::new(outbox, topics, gateway)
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

struct BackfillTopics<'a>(&'a Outbox, Topics<'a>);

impl Destination for BackfillTopics<'_> {
    const NAME: &'static str = SERVICE;

    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<(), Failure> {
        let Self(outbox, topics) = self;
        Ok(outbox.deliver(topics.backfill(device), json(&samples)).await?)
    }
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
    async fn receive(&mut self, events: &mut EventLoop, outbox: &Outbox) -> ConnectionError {
        loop {
            match events.poll().await {
                Ok(Event::Incoming(Packet::Publish(message))) => self.take(&message),
                Ok(Event::Incoming(packet)) => {
                    outbox.note(&packet);
                    if is_refused_subscription(&packet) {
                        let fix = "the broker refuses a subscription, so commands or clean-ups may not work; check its ACL";
                        self.warn_once(&self.topics.0.prefix, fix);
                    }
                }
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
