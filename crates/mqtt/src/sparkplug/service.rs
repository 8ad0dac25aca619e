//! The `[sparkplug]` service, and each of its sessions from the CONNECT to the NDEATH.

use std::convert::Infallible;
use std::path::{Path, PathBuf};

use a2gw_core::Gateway;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use srad_types::constants::{DCMD, NBIRTH, NCMD, NDEATH};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::SparkplugConfig;
use super::bd_seq::BdSeq;
use super::inbox::{Inbox, NodeSignals};
use super::node::{self, Node};
use super::publisher::{Publisher, Replay, ReplaySender};
use crate::backfill::{self, Backfill, Checkpoint};
use crate::change_stream::ChangeStream;
use crate::client::{Connection, Content, Message, Outbox, QoS, ReasonCode, Refusal};
use crate::command_policy::CommandPolicy;
use crate::connection_manager::{ConnectionManager, ECHO_TIMEOUT, ServiceState, Session};

const SERVICE: &str = "sparkplug";
/// How many commands may wait for their outcome. Further ones are refused.
const MAX_COMMANDS: usize = 256;
const READ_ONLY: &str = "Sparkplug writes are off; set `read_only = false` under [sparkplug]";

/// Runs the edge node until `stop`, and then publishes NDEATH. It keeps its `bdSeq` in `data_dir`.
pub async fn serve(
    config: SparkplugConfig,
    data_dir: PathBuf,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let starting = Service::start(&config, &data_dir, &gateway, &stop);
    if let Some(service) = stop.run_until_cancelled(starting).await {
        service.run().await;
    }
}

struct Service<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    stop: &'a CancellationToken,
    manager: ConnectionManager<'a>,
    changes: ChangeStream,
    bd_seq: BdSeq,
    /// The timestamp of the primary host's newest STATE, on any connection.
    host_timestamp: u64,
    /// False once the broker has shown that it accepts the node's messages but sends none back.
    expects_echo: bool,
}

impl<'a> Service<'a> {
    async fn start(
        config: &'a SparkplugConfig,
        data_dir: &Path,
        gateway: &'a Gateway,
        stop: &'a CancellationToken,
    ) -> Self {
        let manager = ConnectionManager::new("Sparkplug", SERVICE, &config.mqtt, gateway, stop);
        let changes = ChangeStream::new(gateway, manager.losses());
        backfill::create_position(gateway, SERVICE).await;
        let bd_seq = BdSeq::load(data_dir).await;
        Self {
            config,
            gateway,
            stop,
            manager,
            changes,
            bd_seq,
            host_timestamp: 0,
            expects_echo: true,
        }
    }

    async fn run(mut self) {
        loop {
            let connecting = async {
                self.manager.wait_before_connecting().await;
                let bd_seq = self.bd_seq.take().await;
                (bd_seq, self.manager.connect(death(self.config, self.gateway, bd_seq)).await)
            };
            match self.changes.discard_during(self.stop.run_until_cancelled(connecting)).await {
                Some((bd_seq, Ok((connection, outbox)))) => {
                    self.session(connection, &outbox, bd_seq).await;
                }
                Some((_, Err(failure))) if !failure.has_sent_connect => self.bd_seq.mark_unused(),
                Some(_) => {}
                None => return,
            }
        }
    }

    async fn session(&mut self, connection: Connection, outbox: &Outbox, bd_seq: u8) {
        let Self { config, gateway, stop, .. } = *self;
        let signals = &NodeSignals::default();
        let losses = self.manager.losses();
        let (writes, mut write_receiver) = mpsc::channel(MAX_COMMANDS / 2);
        let policy = CommandPolicy::new(SERVICE, &config.mqtt, READ_ONLY, stop);
        let mut inbox =
            Inbox::new(config, gateway, signals, writes, policy, &mut self.host_timestamp);
        // Sparkplug has no reply to a command, so each result is dropped. The event log has it.
        let writing = async {
            stream::poll_fn(|context| write_receiver.poll_recv(context))
                .for_each_concurrent(MAX_COMMANDS / 2, async |write| drop(write.result().await))
                .await;
            std::future::pending::<Infallible>().await
        };

        let (checkpoints, checkpoint_receiver) = mpsc::channel(1);
        let (replays, replay_receiver) = mpsc::channel(1);
        let replay_sender = ReplaySender { outbox, replays };
        let backfill = Backfill::new(SERVICE, gateway, outbox, &losses, checkpoints, replay_sender);
        let service_state = &Mutex::new(ServiceState::Starting);
        let expects_echo = &mut self.expects_echo;
        let mut node = NodeSession {
            config,
            gateway,
            stop,
            outbox,
            signals,
            service_state,
            bd_seq,
            expects_echo,
        };
        let mut problem = None;
        let work = async {
            tokio::select! {
                ended = node.run(&mut self.changes, checkpoint_receiver, replay_receiver) => {
                    problem = ended.err();
                }
                never = backfill.run() => match never {},
                never = writing => match never {},
            }
            ReasonCode::WITH_WILL
        };
        let on_message = |message| inbox.handle(&message);
        let service_state = || service_state.lock().clone();
        self.manager.run(connection, outbox, Session { on_message, work, service_state }).await;
        if let Some(problem) = problem {
            self.manager.fail(&problem);
        }
    }
}

/// The NDEATH message, which is both the will and the last message of a clean disconnect.
fn death(config: &SparkplugConfig, gateway: &Gateway, bd_seq: u8) -> Message {
    let payload = node::death(bd_seq, gateway.now());
    Message::new(config.topic(NDEATH, None), payload, QoS::AtLeastOnce, Content::Stored)
}

/// The node over one connection: it waits for its host, publishes its births and data, and then NDEATH.
struct NodeSession<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    stop: &'a CancellationToken,
    outbox: &'a Outbox,
    signals: &'a NodeSignals,
    service_state: &'a Mutex<ServiceState>,
    bd_seq: u8,
    expects_echo: &'a mut bool,
}

/// Why the node publishes NDEATH, other than for a stop.
enum DeathCause {
    HostOffline,
    NoEcho,
    Refused(Refusal),
}

impl NodeSession<'_> {
    /// Ends after the NDEATH. `Err` holds a problem to report as the service's failure.
    async fn run(
        &mut self,
        changes: &mut ChangeStream,
        checkpoints: mpsc::Receiver<Checkpoint>,
        replays: mpsc::Receiver<Replay>,
    ) -> Result<(), String> {
        let Self { config, gateway, stop, outbox, signals, bd_seq, .. } = *self;
        let waiting = stop.run_until_cancelled(self.await_host());
        let mut cause = None;
        if let Some(expects_echo) = changes.discard_during(waiting).await {
            let mut publisher =
                Publisher::new(outbox, signals, Node::new(config, gateway, bd_seq), changes);
            let publishing = async {
                publisher.birth()?;
                outbox.settle().await;
                if expects_echo && timeout(ECHO_TIMEOUT, signals.echo.cancelled()).await.is_err() {
                    return Ok(DeathCause::NoEcho);
                }
                *self.service_state.lock() = ServiceState::Working;
                publisher.run(checkpoints, replays).await.map(|never| match never {})
            };
            cause = tokio::select! {
                biased;
                () = signals.host_offline.cancelled() => Some(DeathCause::HostOffline),
                () = stop.cancelled() => None,
                ended = publishing => Some(ended.unwrap_or_else(DeathCause::Refused)),
            };
            if cause.is_none() {
                let _ = publisher.catch_up();
            }
        }
        // NDEATH is the node's only QoS 1 message, so no other refusal is ever reported.
        match (outbox.deliver(death(config, gateway, bd_seq)).await, cause) {
            (_, None) => Ok(()),
            (_, Some(DeathCause::Refused(refusal))) | (Err(refusal), _) => Err(refusal.to_string()),
            (Ok(()), Some(DeathCause::HostOffline)) => {
                Err("the primary host has gone offline".into())
            }
            (Ok(()), Some(DeathCause::NoEcho)) => {
                *self.expects_echo = false;
                Ok(())
            }
        }
    }

    /// Subscribes, and waits for the primary host if there is one. Returns whether the node should
    /// expect its own NBIRTH back from the broker.
    async fn await_host(&self) -> bool {
        let Self { config, outbox, signals, .. } = *self;
        for filter in [config.topic(NCMD, None)].into_iter().chain(config.state_topic()) {
            outbox.subscribe(filter, QoS::AtLeastOnce);
        }
        let device_commands = config.topic(DCMD, Some("+"));
        if config.mqtt.read_only {
            drop(outbox.try_subscribe(device_commands, QoS::AtLeastOnce));
        } else {
            outbox.subscribe(device_commands, QoS::AtLeastOnce);
        }
        // A broker drops a refused QoS 0 message silently, so the node listens for its own NBIRTH.
        // If that does not come back, the broker's answer to the NDEATH gives the reason. So this
        // is only done with a broker that can report a refusal.
        let expects_echo = *self.expects_echo
            && outbox.limits.can_refuse()
            && outbox.try_subscribe(config.topic(NBIRTH, None), QoS::AtMostOnce).await.is_ok();
        let Some(topic) = config.state_topic() else {
            signals.host_online.cancel();
            return expects_echo;
        };
        tracing::info!(topic, "Sparkplug: waiting for the primary host");
        outbox.settle().await;
        if timeout(ECHO_TIMEOUT, signals.host_online.cancelled()).await.is_err() {
            let problem = format!(
                "the primary host is not online on `{topic}`; check it, and `primary_host`"
            );
            *self.service_state.lock() = ServiceState::Failing(problem);
            signals.host_online.cancelled().await;
        }
        expects_echo
    }
}
