//! Keeps the broker's position in the history store, and sends what the live topics have missed.

use std::collections::BTreeMap;
use std::{convert::Infallible, error::Error, time::Duration};

use a2gw_core::{Gateway, History, Name, Recorded};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, timeout};

use crate::outbox::Outbox;

/// After an outage, the live samples of up to this long before it are sent again.
const CONFIRM_EVERY: Duration = Duration::from_secs(4);
const WAIT_FOR_COMMIT: Duration = Duration::from_millis(250);
const WAIT_FOR_STORE: Duration = Duration::from_secs(10);
const BATCH: usize = 1000;
/// About 25 kB. A live value waits behind one such message at most.
const SAMPLES_A_MESSAGE: usize = 200;

/// Asks the publisher to publish all that is waiting, and then to say how often it has had to skip
/// to the current values.
pub(crate) type Checkpoint = oneshot::Sender<u64>;

pub(crate) type Failure = Box<dyn Error + Send + Sync>;

/// Where missed samples go.
pub(crate) trait Destination {
    /// The name of its position in the store.
    const NAME: &'static str;

    /// Ends when the broker has them.
    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<(), Failure>;
}

/// A new broker's position is now, even if it cannot be reached yet.
pub(crate) async fn take_position(gateway: &Gateway, name: &'static str) {
    if let Some(history) = gateway.history() {
        // A store that is slow to open must not keep the live values back.
        let _ = timeout(WAIT_FOR_STORE, position(&*history, name)).await;
    }
}

async fn position(history: &dyn History, name: &'static str) -> Result<u64, String> {
    history.position(name, history.head().await?).await
}

pub(crate) struct Backfill<'a, D> {
    pub(crate) history: &'a dyn History,
    pub(crate) outbox: &'a Outbox,
    pub(crate) checkpoints: mpsc::Sender<Checkpoint>,
    pub(crate) destination: D,
}

impl<D: Destination> Backfill<'_, D> {
    /// The store logs its own failures, and the connection's end this too.
    pub(crate) async fn run(&self) -> Infallible {
        loop {
            let _ = self.follow().await;
            sleep(CONFIRM_EVERY).await;
        }
    }

    async fn follow(&self) -> Result<Infallible, Failure> {
        let mut position = position(self.history, D::NAME).await?;
        // While the publisher's count stays at this, the live topics have all from `position` on.
        let mut unbroken = None;
        loop {
            let skips = self.checkpoint().await?;
            let head = self.history.head().await?;
            if unbroken.replace(skips) != Some(skips) {
                position = self.send_missed(position, head).await?;
            } else if head > position && self.checkpoint().await? == skips {
                self.outbox.settle().await?;
                self.history.acknowledge(D::NAME, head).await?;
                position = head;
            }
            sleep(CONFIRM_EVERY).await;
        }
    }

    async fn checkpoint(&self) -> Result<u64, Failure> {
        let (checkpoint, reached) = oneshot::channel();
        self.checkpoints.send(checkpoint).await?;
        Ok(reached.await?)
    }

    async fn send_missed(&self, mut position: u64, end: u64) -> Result<u64, Failure> {
        while position < end {
            let (samples, next) = self.history.backlog(position..end, BATCH).await?;
            if next == position {
                sleep(WAIT_FOR_COMMIT).await;
                continue;
            }
            let mut by_device = BTreeMap::<Name, Vec<Recorded>>::new();
            for sample in samples {
                by_device.entry(sample.device.clone()).or_default().push(sample);
            }
            for (device, samples) in by_device {
                for message in samples.chunks(SAMPLES_A_MESSAGE) {
                    self.destination.deliver(&device, message).await?;
                }
            }
            self.history.acknowledge(D::NAME, next).await?;
            position = next;
        }
        Ok(position)
    }
}
