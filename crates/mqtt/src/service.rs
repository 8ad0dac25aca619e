//! The `[mqtt]` service, from its start to its stop.

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use a2gw_core::{Gateway, Recorded};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::MqttConfig;
use crate::alarm_events::{AlarmForwarder, AlarmPosition};
use crate::backfill::{self, Backfill, Destination};
use crate::change_stream::ChangeStream;
use crate::cleanup::Cleanup;
use crate::client::{Connection, Content, Message, Outbox, QoS, ReasonCode, Refusal};
use crate::command_policy::CommandPolicy;
use crate::connection_manager::{ConnectionManager, ECHO_TIMEOUT, ServiceState, Session};
use crate::home_assistant::Announcer;
use crate::inbox::Inbox;
use crate::json::to_json;
use crate::publisher::{MAX_COMMANDS, Publisher};
use crate::signals::SessionSignals;
use crate::topics::Topics;

const SERVICE: &str = "mqtt";
const READ_ONLY: &str = "MQTT writes are off, as [mqtt] has `read_only = true`";

/// Runs the `[mqtt]` service until `stop`, and then publishes `offline`. It keeps nothing on disk.
pub async fn serve(config: MqttConfig, gateway: Gateway, stop: CancellationToken) {
    serve_with_state(config, None, gateway, stop).await;
}

/// Like [`serve`], but records in `data_dir` which topics it has retained and which alarm events it
/// has sent.
#[doc(hidden)]
pub async fn serve_with_state(
    config: MqttConfig,
    data_dir: Option<PathBuf>,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let manager = ConnectionManager::new("MQTT", SERVICE, &config, &gateway, &stop);
    let topics = Topics { config: &config };
    let announcer = Announcer::new(topics, &gateway);
    let starting =
        Service::start(topics, data_dir.as_deref(), &gateway, &stop, manager, &announcer);
    let Some((mut service, alarms, mut position)) = stop.run_until_cancelled(starting).await else {
        return;
    };
    tokio::select! {
        () = service.run(&alarms) => {}
        never = alarms.collect(&mut position) => match never {},
    }
    alarms.close(position).await;
}

struct Service<'a> {
    topics: Topics<'a>,
    gateway: &'a Gateway,
    stop: &'a CancellationToken,
    manager: ConnectionManager<'a>,
    announcer: &'a Announcer<'a>,
    changes: ChangeStream,
    cleanup: Cleanup<'a>,
}

impl<'a> Service<'a> {
    async fn start(
        topics: Topics<'a>,
        data_dir: Option<&Path>,
        gateway: &'a Gateway,
        stop: &'a CancellationToken,
        manager: ConnectionManager<'a>,
        announcer: &'a Announcer<'a>,
    ) -> (Self, AlarmForwarder, AlarmPosition) {
        let changes = ChangeStream::new(gateway, manager.losses());
        let (alarms, position) = AlarmForwarder::load(gateway, manager.losses(), data_dir).await;
        backfill::create_position(gateway, SERVICE).await;
        let cleanup = Cleanup::load(topics, gateway, announcer, data_dir).await;
        (Self { topics, gateway, stop, manager, announcer, changes, cleanup }, alarms, position)
    }

    async fn run(&mut self, alarms: &AlarmForwarder) {
        loop {
            let connecting = async {
                self.manager.wait_before_connecting().await;
                let will = self.topics.status_message("offline");
                self.manager.connect(Message { qos: QoS::AtLeastOnce, ..will }).await
            };
            match self.changes.discard_during(self.stop.run_until_cancelled(connecting)).await {
                Some(Ok((connection, outbox))) => self.session(connection, &outbox, alarms).await,
                Some(Err(_)) => {}
                None => return,
            }
        }
    }

    async fn session(&mut self, connection: Connection, outbox: &Outbox, alarms: &AlarmForwarder) {
        let Self { topics, gateway, stop, announcer, .. } = *self;
        // Home Assistant may have returned while there was no connection.
        announcer.set_away(false);
        let signals = &SessionSignals::default();
        let losses = self.manager.losses();
        let (commands, command_receiver) = mpsc::channel(MAX_COMMANDS / 2);
        let (checkpoints, checkpoint_receiver) = mpsc::channel(1);
        let policy = CommandPolicy::new(SERVICE, topics.config, READ_ONLY, stop);
        let mut inbox = Inbox::new(topics, gateway, policy, commands, signals, announcer, &losses);

        // At QoS 0, the broker never delivers a command twice.
        for filter in topics.command_filters() {
            if topics.config.read_only {
                drop(outbox.try_subscribe(filter, QoS::AtMostOnce));
            } else {
                outbox.subscribe(filter, QoS::AtMostOnce);
            }
        }
        if topics.config.home_assistant {
            drop(outbox.try_subscribe(topics.home_assistant_status(), QoS::AtMostOnce));
        }
        drop(outbox.try_subscribe(topics.status(), QoS::AtMostOnce));
        let cleaning = self.cleanup.begin(outbox, signals);
        let mut publisher = Publisher::new(
            outbox,
            topics,
            gateway,
            announcer,
            &mut self.changes,
            signals,
            command_receiver,
        );
        publisher.publish_everything();

        let is_up = &AtomicBool::new(false);
        let starting_up = async {
            signals.published().await;
            outbox.settle().await;
            is_up.store(true, Relaxed);
            sleep(ECHO_TIMEOUT).await;
            // This is only a warning, as an ACL may let the gateway write its status but not read it.
            if !outbox.limits.can_refuse() && !signals.conflict.has_echoed() {
                tracing::warn!(
                    "MQTT: the gateway's own message on `{}` has not come back. This broker cannot \
                     report a refusal, so it may be dropping everything; check its ACL against `prefix`",
                    topics.status()
                );
            }
            std::future::pending::<Infallible>().await
        };
        let destination = BackfillTopics { outbox, topics };
        let backfill = Backfill::new(SERVICE, gateway, outbox, &losses, checkpoints, destination);
        // An event needs its entity, so it follows the discovery.
        let delivering_alarms = async {
            signals.published().await;
            alarms.deliver(outbox, topics).await
        };
        let work = async {
            tokio::select! {
                () = publisher.run(checkpoint_receiver, stop) => ReasonCode::SUCCESS,
                never = delivering_alarms => match never {},
                never = backfill.run() => match never {},
                never = cleaning => match never {},
                never = starting_up => match never {},
            }
        };
        let service_state = || match signals.conflict.problem() {
            Some(problem) => ServiceState::Failing(problem.into()),
            None if is_up.load(Relaxed) => ServiceState::Working,
            None => ServiceState::Starting,
        };
        let on_message = |message| inbox.handle(&message);
        self.manager.run(connection, outbox, Session { on_message, work, service_state }).await;
        let why = "the connection ended before the result of a command was published";
        losses.count(publisher.unanswered(), why);
    }
}

/// Publishes missed samples on each device's `backfill` topic.
struct BackfillTopics<'a> {
    outbox: &'a Outbox,
    topics: Topics<'a>,
}

impl Destination for BackfillTopics<'_> {
    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<usize, Refusal> {
        let topic = self.topics.backfill(device);
        let qos = self.topics.config.acknowledged_qos();
        self.outbox.deliver(Message::new(topic, to_json(&samples), qos, Content::Stored)).await?;
        Ok(0)
    }

    fn may_drop_silently(&self) -> bool {
        self.topics.config.qos() == QoS::AtMostOnce && self.outbox.is_denied()
    }
}
