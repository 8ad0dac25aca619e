//! One connection to the broker, from its CONNECT to the node's death.

use a2gw_core::{Event, Gateway, Recorded, Subscription};
use futures_util::{StreamExt, stream};
use rumqttc::{ClientError, ConnectionError, LastWill, QoS};
use srad_types::constants::{DCMD, NCMD, NDEATH};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::bd_seq::BdSeq;
use super::inbox::{Inbox, Signals};
use super::node::{self, Node};
use super::{SERVICE, SparkplugConfig};
use crate::backfill::{Backfill, Checkpoint, Destination, Failure};
use crate::link::{Link, explain};
use crate::outbox::Outbox;

/// Commands that have no outcome yet. More are refused.
const MAX_COMMANDS: usize = 256;

/// Returns `Ok` when told to stop, and else what went wrong.
pub(super) async fn run(
    config: &SparkplugConfig,
    gateway: &Gateway,
    stop: &CancellationToken,
    link: &mut Link<'_>,
    counter: &mut BdSeq,
) -> Result<(), String> {
    let Some(bd_seq) = stop.run_until_cancelled(counter.take()).await else { return Ok(()) };
    let death = node::death(bd_seq, gateway.now());
    let will = LastWill::new(config.topic(NDEATH, None), death, QoS::AtLeastOnce, false);
    let Some(connected) = stop.run_until_cancelled(link.connect(will)).await else { return Ok(()) };
    if matches!(connected, Err(ConnectionError::Io(_) | ConnectionError::Tls(_))) {
        counter.give_back();
    }
    let (client, mut events, _connected) = connected.map_err(|error| explain(&error))?;

    let standing = (config.topic(NCMD, None), QoS::AtLeastOnce);
    let outbox = &Outbox::new(client, QoS::AtMostOnce, standing, link.meter.clone());
    let signals = &Signals::default();
    match config.state_topic() {
        Some(topic) => tracing::info!(topic, "Sparkplug: waiting for the primary host"),
        None => signals.host_came.cancel(),
    }
    let (writes, mut unfinished) = mpsc::channel(MAX_COMMANDS / 2);
    let mut inbox = Inbox::new(config, gateway, signals, writes);
    // Sparkplug has no answer to a command. Its outcome is in the event log.
    let writing = stream::poll_fn(|context| unfinished.poll_recv(context))
        .for_each_concurrent(MAX_COMMANDS / 2, async |write| drop(write.result().await));

    let ((checkpoints, unreached), (replays, unsent)) = (mpsc::channel(1), mpsc::channel(1));
    let backfilling = async {
        let (history, destination) = (gateway.history()?, Historical { outbox, replays });
        Some(Backfill { history: &*history, outbox, checkpoints, destination }.run().await)
    };
    let publishing = async {
        let (node, subscription) = (Node::new(config, gateway, bd_seq), gateway.subscribe());
        let mut publisher = Publisher { gateway, outbox, signals, node, subscription, skips: 0 };
        subscribe(config, outbox).await?;
        if stop.run_until_cancelled(signals.host_came.cancelled()).await.is_some() {
            publisher.run(unreached, unsent, stop).await?;
        }
        outbox.deliver(config.topic(NDEATH, None), node::death(bd_seq, gateway.now())).await?;
        outbox.client.disconnect().await
    };
    // Publishing fails only when the connection has, which the inbox reports.
    let others = async {
        let _ = tokio::join!(publishing, writing, backfilling);
        std::future::pending().await
    };
    let ended = tokio::select! {
        ended = inbox.receive(&mut events, outbox) => ended,
        never = others => never,
    };
    match ended {
        _ if stop.is_cancelled() => Ok(()),
        Ok(()) => Err("the primary host has gone offline".into()),
        Err(error) => Err(explain(&error)),
    }
}

async fn subscribe(config: &SparkplugConfig, outbox: &Outbox) -> Result<(), ClientError> {
    let commands = [config.topic(NCMD, None), config.topic(DCMD, Some("+"))];
    for filter in commands.into_iter().chain(config.state_topic()) {
        outbox.subscribe(filter, QoS::AtLeastOnce).await?;
    }
    Ok(())
}

/// Missed samples of one device, and whom to tell once they are in the outbox.
type Replay = (String, Vec<Recorded>, oneshot::Sender<()>);

/// Hands missed samples to the publisher, which alone numbers messages.
struct Historical<'a> {
    outbox: &'a Outbox,
    replays: mpsc::Sender<Replay>,
}

impl Destination for Historical<'_> {
    const NAME: &'static str = SERVICE;

    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<(), Failure> {
        let (done, published) = oneshot::channel();
        self.replays.send((device.into(), samples.into(), done)).await?;
        published.await?;
        Ok(self.outbox.settle().await?)
    }
}

struct Publisher<'a> {
    gateway: &'a Gateway,
    outbox: &'a Outbox,
    signals: &'a Signals,
    node: Node<'a>,
    subscription: Subscription,
    /// How often it has skipped to the current values.
    skips: u64,
}

impl Publisher<'_> {
    /// Ends at `stop`, or when the primary host has left.
    async fn run(
        &mut self,
        mut checkpoints: mpsc::Receiver<Checkpoint>,
        mut replays: mpsc::Receiver<Replay>,
        stop: &CancellationToken,
    ) -> Result<(), ClientError> {
        self.catch_up().await?;
        loop {
            tokio::select! {
                biased;
                () = self.signals.host_left.cancelled() => return Ok(()),
                () = stop.cancelled() => return self.catch_up().await,
                () = self.signals.rebirth.notified() => self.rebirth().await?,
                Some(checkpoint) = checkpoints.recv() => {
                    self.catch_up().await?;
                    let _ = checkpoint.send(self.skips);
                }
                Some((device, samples, done)) = replays.recv() => {
                    self.catch_up().await?;
                    self.node.replay(&device, &samples);
                    self.flush().await?;
                    let _ = done.send(());
                }
                event = self.subscription.next() => {
                    self.follow(&event);
                    self.flush().await?;
                }
            }
        }
    }

    /// A host asks for this when it has lost track, so it may also have dropped the last samples.
    /// The snapshot counts as a skip, which has those sent again as historical.
    async fn rebirth(&mut self) -> Result<(), ClientError> {
        self.node.forget();
        self.subscription = self.gateway.subscribe();
        self.catch_up().await
    }

    async fn catch_up(&mut self) -> Result<(), ClientError> {
        self.subscription.take_ready().iter().for_each(|event| self.follow(event));
        self.flush().await
    }

    fn follow(&mut self, event: &Event) {
        self.skips += u64::from(matches!(event, Event::Snapshot(_)));
        self.node.follow(event);
    }

    async fn flush(&mut self) -> Result<(), ClientError> {
        for (topic, payload) in self.node.take_messages() {
            self.outbox.publish(topic, false, payload).await?;
        }
        Ok(())
    }
}
