//! The node's connections, each from its CONNECT to the node's death.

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
use super::inbox::{Inbox, Signals};
use super::node::{self, Node};
use super::publisher::{Historical, Publisher, Replay};
use crate::backfill::{self, Backfill, Checkpoint};
use crate::client::{Connection, Content, Message, Outbox, QoS, Reason, Refusal};
use crate::feed::Feed;
use crate::link::{Condition, Link, Session, WAIT_FOR_ECHO};
use crate::permit::Permit;

const SERVICE: &str = "sparkplug";
/// Commands that have no outcome yet. More are refused.
const MAX_COMMANDS: usize = 256;
const READ_ONLY: &str = "Sparkplug writes are off; set `read_only = false` under [sparkplug]";

/// Stays connected until `stop`, and then publishes NDEATH. It keeps its `bdSeq` in `data_dir`.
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
    link: Link<'a>,
    feed: Feed,
    bd_seq: BdSeq,
    /// That of the primary host's newest STATE, on any connection.
    host_time: u64,
    /// False once the broker has shown that it takes the node's messages but sends none back.
    expects_echo: bool,
}

impl<'a> Service<'a> {
    async fn start(
        config: &'a SparkplugConfig,
        data_dir: &Path,
        gateway: &'a Gateway,
        stop: &'a CancellationToken,
    ) -> Self {
        let link = Link::new(("Sparkplug", SERVICE), &config.link, gateway, stop);
        let feed = Feed::new(gateway, link.losses());
        backfill::take_position(gateway, SERVICE).await;
        let bd_seq = BdSeq::load(data_dir).await;
        Self { config, gateway, stop, link, feed, bd_seq, host_time: 0, expects_echo: true }
    }

    async fn run(mut self) {
        loop {
            let connecting = async {
                self.link.pause().await;
                let bd_seq = self.bd_seq.take().await;
                (bd_seq, self.link.connect(death(self.config, self.gateway, bd_seq)).await)
            };
            match self.feed.unsent_during(self.stop.run_until_cancelled(connecting)).await {
                Some((bd_seq, Ok((connection, outbox)))) => {
                    self.session(connection, &outbox, bd_seq).await;
                }
                Some((_, Err(failure))) if !failure.has_sent_connect => self.bd_seq.give_back(),
                Some(_) => {}
                None => return,
            }
        }
    }

    async fn session(&mut self, connection: Connection, outbox: &Outbox, bd_seq: u8) {
        let Self { config, gateway, stop, .. } = *self;
        let (signals, losses) = (&Signals::default(), self.link.losses());
        let (writes, mut unfinished) = mpsc::channel(MAX_COMMANDS / 2);
        let permit = Permit::new(SERVICE, &config.link, READ_ONLY, stop);
        let mut inbox = Inbox::new(config, gateway, signals, writes, permit, &mut self.host_time);
        // Sparkplug has no answer to a command. Its outcome is in the event log.
        let writing = async {
            stream::poll_fn(|context| unfinished.poll_recv(context))
                .for_each_concurrent(MAX_COMMANDS / 2, async |write| drop(write.result().await))
                .await;
            std::future::pending::<Infallible>().await
        };

        let ((checkpoints, unreached), (replays, unsent)) = (mpsc::channel(1), mpsc::channel(1));
        let historical = Historical { outbox, replays };
        let backfill = Backfill::new(SERVICE, gateway, outbox, &losses, checkpoints, historical);
        let condition = &Mutex::new(Condition::Starting);
        let expects_echo = &mut self.expects_echo;
        let mut life =
            Life { config, gateway, stop, outbox, signals, condition, bd_seq, expects_echo };
        let mut problem = None;
        let work = async {
            tokio::select! {
                ended = life.run(&mut self.feed, unreached, unsent) => problem = ended.err(),
                never = backfill.run() => match never {},
                never = writing => match never {},
            }
            Reason::WITH_WILL
        };
        let (take, condition) = (|message| inbox.take(&message), || condition.lock().clone());
        self.link.run(connection, outbox, Session { take, work, condition }).await;
        if let Some(problem) = problem {
            self.link.fail(&problem);
        }
    }
}

/// NDEATH, for the will and for a clean end.
fn death(config: &SparkplugConfig, gateway: &Gateway, bd_seq: u8) -> Message {
    let payload = node::death(bd_seq, gateway.now());
    Message::new(config.topic(NDEATH, None), payload, QoS::AtLeastOnce, Content::Stored)
}

/// The node's course over one connection.
struct Life<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    stop: &'a CancellationToken,
    outbox: &'a Outbox,
    signals: &'a Signals,
    condition: &'a Mutex<Condition>,
    bd_seq: u8,
    expects_echo: &'a mut bool,
}

/// Why a node dies while its connection stands.
enum Death {
    HostLeft,
    NoEcho,
    Refused(Refusal),
}

impl Life<'_> {
    /// Ends after the NDEATH. An error is the problem to report.
    async fn run(
        &mut self,
        feed: &mut Feed,
        checkpoints: mpsc::Receiver<Checkpoint>,
        replays: mpsc::Receiver<Replay>,
    ) -> Result<(), String> {
        let Self { config, gateway, stop, outbox, signals, bd_seq, .. } = *self;
        let waiting = stop.run_until_cancelled(self.await_host());
        let mut death_for = None;
        if let Some(expects_echo) = feed.unsent_during(waiting).await {
            let mut publisher =
                Publisher::new(outbox, signals, Node::new(config, gateway, bd_seq), feed);
            let living = async {
                publisher.birth()?;
                outbox.settle().await;
                if expects_echo && timeout(WAIT_FOR_ECHO, signals.echo.cancelled()).await.is_err() {
                    return Ok(Death::NoEcho);
                }
                *self.condition.lock() = Condition::Working;
                publisher.run(checkpoints, replays).await.map(|never| match never {})
            };
            death_for = tokio::select! {
                biased;
                () = signals.host_left.cancelled() => Some(Death::HostLeft),
                () = stop.cancelled() => None,
                ended = living => Some(ended.unwrap_or_else(Death::Refused)),
            };
            if death_for.is_none() {
                let _ = publisher.catch_up();
            }
        }
        // Only this message has QoS 1, so only it is ever refused in words.
        match (outbox.deliver(death(config, gateway, bd_seq)).await, death_for) {
            (_, None) => Ok(()),
            (_, Some(Death::Refused(refusal))) | (Err(refusal), _) => Err(refusal.to_string()),
            (Ok(()), Some(Death::HostLeft)) => Err("the primary host has gone offline".into()),
            (Ok(()), Some(Death::NoEcho)) => {
                *self.expects_echo = false;
                Ok(())
            }
        }
    }

    /// Subscribes, and ends when the node may be born. Returns whether its NBIRTH should come back.
    async fn await_host(&self) -> bool {
        let Self { config, outbox, signals, .. } = *self;
        for filter in [config.topic(NCMD, None)].into_iter().chain(config.state_topic()) {
            outbox.subscribe(filter, QoS::AtLeastOnce);
        }
        match config.topic(DCMD, Some("+")) {
            filter if config.link.read_only => drop(outbox.try_subscribe(filter, QoS::AtLeastOnce)),
            filter => outbox.subscribe(filter, QoS::AtLeastOnce),
        }
        // A broker drops QoS 0 in silence. If no echo comes, MQTT 5 can say why.
        let expects_echo = *self.expects_echo
            && outbox.limits.can_refuse()
            && outbox.try_subscribe(config.topic(NBIRTH, None), QoS::AtMostOnce).await.is_ok();
        let Some(topic) = config.state_topic() else {
            signals.host_came.cancel();
            return expects_echo;
        };
        tracing::info!(topic, "Sparkplug: waiting for the primary host");
        outbox.settle().await;
        if timeout(WAIT_FOR_ECHO, signals.host_came.cancelled()).await.is_err() {
            let problem = format!(
                "the primary host is not online on `{topic}`; check it, and `primary_host`"
            );
            *self.condition.lock() = Condition::Failing(problem);
            signals.host_came.cancelled().await;
        }
        expects_echo
    }
}
