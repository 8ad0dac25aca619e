//! Sends the samples that the live topics have missed, from the history.
//!
//! The history stores a position for each service, up to which the broker has every sample. The
//! position only moves past samples that the broker has confirmed.

use std::collections::BTreeMap;
use std::{convert::Infallible, error::Error, time::Duration};

use a2gw_core::{Gateway, History, Name, Recorded};
use a2gw_util::Backoff;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};

use crate::client::{Outbox, Refusal};
use crate::loss_counter::LossCounter;

/// How often the position is advanced. Samples that were published up to this long before an outage
/// may therefore be sent again.
const CONFIRM_EVERY: Duration = Duration::from_secs(4);
const RETRY: Backoff = Backoff::new(CONFIRM_EVERY, Duration::from_secs(60));
const COMMIT_POLL_INTERVAL: Duration = Duration::from_millis(250);
const STORE_TIMEOUT: Duration = Duration::from_secs(10);
const BATCH_SIZE: usize = 1000;
/// This makes a message of about 25 kB. A live value waits behind one such message at most.
const MAX_SAMPLES_PER_MESSAGE: usize = 200;

/// Asks the publisher to queue all pending changes, and then to reply with its count of
/// [skips](crate::change_stream::ChangeStream::skips).
pub(crate) type Checkpoint = oneshot::Sender<u64>;

type Failure = Box<dyn Error + Send + Sync>;

/// Publishes the missed samples, in the service's own format.
pub(crate) trait Destination {
    /// Ends when the broker has the samples. `Ok` holds how many had to be left out.
    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<usize, Refusal>;

    /// Whether the broker may be refusing live samples without saying so, as it does at QoS 0.
    fn may_drop_silently(&self) -> bool {
        false
    }
}

/// If the service has no position yet, starts one at the end of the history. Doing so before the
/// first connection lets the backfill cover the time until the broker is first reached.
pub(crate) async fn create_position(gateway: &Gateway, name: &'static str) {
    if let Some(history) = gateway.history() {
        // A store that is slow to open must not delay the live values.
        let _ = timeout(STORE_TIMEOUT, position(&*history, name)).await;
    }
}

async fn position(history: &dyn History, name: &'static str) -> Result<u64, String> {
    history.position(name, history.head().await?).await
}

pub(crate) struct Backfill<'a, D> {
    /// The name under which the store keeps the position.
    name: &'static str,
    gateway: &'a Gateway,
    outbox: &'a Outbox,
    losses: &'a LossCounter,
    checkpoints: mpsc::Sender<Checkpoint>,
    destination: D,
    /// Halved whenever a message is too large for the broker.
    samples_per_message: usize,
    backoff: Backoff,
}

/// The samples of one batch that can never be sent. They are counted as lost only once the position
/// has passed them.
#[derive(Default)]
struct Dropped {
    /// Samples of tags that have been removed or have changed their type.
    unknown: u64,
    too_large: Vec<Refusal>,
}

impl<'a, D: Destination> Backfill<'a, D> {
    pub(crate) fn new(
        name: &'static str,
        gateway: &'a Gateway,
        outbox: &'a Outbox,
        losses: &'a LossCounter,
        checkpoints: mpsc::Sender<Checkpoint>,
        destination: D,
    ) -> Self {
        let samples_per_message = MAX_SAMPLES_PER_MESSAGE;
        Self {
            name,
            gateway,
            outbox,
            losses,
            checkpoints,
            destination,
            samples_per_message,
            backoff: RETRY,
        }
    }

    /// Retries after any failure. It need not report them: the store reports its own, and the outbox
    /// reports the broker's refusals.
    pub(crate) async fn run(mut self) -> Infallible {
        let Some(history) = self.gateway.history() else { return std::future::pending().await };
        loop {
            let _ = self.follow(&*history).await;
            self.backoff.wait().await;
        }
    }

    async fn follow(&mut self, history: &dyn History) -> Result<Infallible, Failure> {
        let mut position = position(history, self.name).await?;
        // A break is a skip by the publisher, or a message with changes that has not arrived. While
        // their count stays the same, the live topics have carried every sample from `position` on.
        let mut previous_breaks = None;
        loop {
            let breaks = self.checkpoint().await? + self.outbox.failed_changes();
            let head = history.head().await?;
            let may_have_missed = previous_breaks.replace(breaks) != Some(breaks);
            if may_have_missed || self.destination.may_drop_silently() {
                position = self.send_missed(history, position, head).await?;
            } else if head > position {
                let skips = self.checkpoint().await?;
                self.outbox.settle().await;
                if skips + self.outbox.failed_changes() == breaks {
                    history.acknowledge(self.name, head).await?;
                    position = head;
                }
            }
            self.backoff.reset();
            sleep(CONFIRM_EVERY).await;
        }
    }

    async fn checkpoint(&self) -> Result<u64, Failure> {
        let (checkpoint, reached) = oneshot::channel();
        self.checkpoints.send(checkpoint).await?;
        Ok(reached.await?)
    }

    /// Sends the samples from `position` to `end`, and returns the new position.
    async fn send_missed(
        &mut self,
        history: &dyn History,
        mut position: u64,
        end: u64,
    ) -> Result<u64, Failure> {
        while position < end {
            let (samples, next) = history.backlog(position..end, BATCH_SIZE).await?;
            if next == position {
                // The store has not committed these samples yet.
                sleep(COMMIT_POLL_INTERVAL).await;
                continue;
            }
            let mut by_device = BTreeMap::<Name, Vec<Recorded>>::new();
            for sample in samples {
                by_device.entry(sample.device.clone()).or_default().push(sample);
            }
            let mut dropped = Dropped::default();
            for (device, samples) in by_device {
                self.send(&device, &samples, &mut dropped).await?;
            }
            history.acknowledge(self.name, next).await?;
            position = next;
            self.losses.count(
                dropped.unknown,
                "missed samples belong to tags that have since been removed or changed their type",
            );
            if let Some(refusal) = dropped.too_large.last() {
                self.losses.count(
                    dropped.too_large.len() as u64,
                    format_args!("missed samples: {refusal}"),
                );
            }
        }
        Ok(position)
    }

    async fn send(
        &mut self,
        device: &str,
        mut samples: &[Recorded],
        dropped: &mut Dropped,
    ) -> Result<(), Refusal> {
        while !samples.is_empty() {
            let (message, rest) = samples.split_at(self.samples_per_message.min(samples.len()));
            match self.destination.deliver(device, message).await {
                Ok(left_out) => dropped.unknown += left_out as u64,
                Err(refusal) if !refusal.is_too_large() => return Err(refusal),
                Err(refusal) if message.len() == 1 => dropped.too_large.push(refusal),
                Err(_) => {
                    self.samples_per_message = message.len() / 2;
                    continue;
                }
            }
            samples = rest;
        }
        Ok(())
    }
}
