//! Keeps the broker's position in the history store, and sends what the live topics have missed.

use std::collections::BTreeMap;
use std::{convert::Infallible, error::Error, time::Duration};

use a2gw_core::{History, Recorded};
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use crate::outbox::Outbox;
use crate::publisher::json;

const DESTINATION: &str = "mqtt";
/// After an outage, the live samples of up to this long before it are sent again.
const CONFIRM_EVERY: Duration = Duration::from_secs(4);
const WAIT_FOR_COMMIT: Duration = Duration::from_millis(250);
const BATCH: usize = 1000;
/// About 25 kB. A live value waits behind one such message at most.
const SAMPLES_A_MESSAGE: usize = 200;

/// Asks the publisher to publish all that is waiting, and then to say how often it has had to skip
/// to the current values.
pub(crate) type Checkpoint = oneshot::Sender<u64>;

type Failure = Box<dyn Error + Send + Sync>;

/// A new broker's position is now, even if it cannot be reached yet.
pub(crate) async fn position(history: &dyn History) -> Result<u64, String> {
    history.position(DESTINATION, history.head().await?).await
}

pub(crate) struct Backfill<'a> {
    pub(crate) history: &'a dyn History,
    pub(crate) outbox: &'a Outbox<'a>,
    pub(crate) checkpoints: mpsc::Sender<Checkpoint>,
}

impl Backfill<'_> {
    /// The store logs its own failures, and the connection's end this too.
    pub(crate) async fn run(&self) -> Infallible {
        loop {
            let _ = self.follow().await;
            sleep(CONFIRM_EVERY).await;
        }
    }

    async fn follow(&self) -> Result<Infallible, Failure> {
        let mut position = position(self.history).await?;
        // While the publisher's count stays at this, the live topics have all from `position` on.
        let mut unbroken = None;
        loop {
            let skips = self.checkpoint().await?;
            let head = self.history.head().await?;
            if unbroken.replace(skips) != Some(skips) {
                position = self.send_missed(position, head).await?;
            } else if head > position && self.checkpoint().await? == skips {
                self.outbox.settle().await?;
                self.history.acknowledge(DESTINATION, head).await?;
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
            let mut by_device = BTreeMap::<&str, Vec<&Recorded>>::new();
            samples
                .iter()
                .for_each(|sample| by_device.entry(&sample.device).or_default().push(sample));
            for (device, samples) in by_device {
                for message in samples.chunks(SAMPLES_A_MESSAGE) {
                    self.outbox
                        .deliver(self.outbox.topics.backfill(device), json(&message))
                        .await?;
                }
            }
            self.history.acknowledge(DESTINATION, next).await?;
            position = next;
        }
        Ok(position)
    }
}
