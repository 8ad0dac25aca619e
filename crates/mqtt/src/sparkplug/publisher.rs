//! Publishes the node's messages. Live and historical data both go through here, so that there is
//! one sequence of numbers.
//!
//! A message that is too large for the broker ends the session with an error. It cannot just be
//! skipped, as the host would see a gap in the sequence numbers.

use std::convert::Infallible;

use a2gw_core::{Event, Recorded};
use tokio::sync::{mpsc, oneshot};

use super::inbox::NodeSignals;
use super::node::Node;
use crate::backfill::{Checkpoint, Destination};
use crate::change_stream::ChangeStream;
use crate::client::{Content, Outbox, Refusal};

/// A request to publish missed samples of one device.
pub(super) struct Replay {
    device: String,
    samples: Vec<Recorded>,
    /// Gets the result of [`Node::replay`].
    reply: oneshot::Sender<Result<usize, Refusal>>,
}

/// Hands missed samples to the publisher.
pub(super) struct ReplaySender<'a> {
    pub(super) outbox: &'a Outbox,
    pub(super) replays: mpsc::Sender<Replay>,
}

impl Destination for ReplaySender<'_> {
    async fn deliver(&self, device: &str, samples: &[Recorded]) -> Result<usize, Refusal> {
        let (reply, published) = oneshot::channel();
        let _ = self
            .replays
            .send(Replay { device: device.into(), samples: samples.into(), reply })
            .await;
        let left_out = published.await.unwrap_or(Err(Refusal::Disconnected))?;
        self.outbox.settle().await;
        Ok(left_out)
    }
}

pub(super) struct Publisher<'a> {
    outbox: &'a Outbox,
    signals: &'a NodeSignals,
    node: Node<'a>,
    changes: &'a mut ChangeStream,
    /// False until the broker is known to pass the node's messages on.
    is_birth_confirmed: bool,
}

impl<'a> Publisher<'a> {
    pub(super) fn new(
        outbox: &'a Outbox,
        signals: &'a NodeSignals,
        node: Node<'a>,
        changes: &'a mut ChangeStream,
    ) -> Self {
        Self { outbox, signals, node, changes, is_birth_confirmed: false }
    }

    /// Publishes until a message is too large. Call this once the first birth is known to have arrived.
    pub(super) async fn run(
        &mut self,
        mut checkpoints: mpsc::Receiver<Checkpoint>,
        mut replays: mpsc::Receiver<Replay>,
    ) -> Result<Infallible, Refusal> {
        self.is_birth_confirmed = true;
        self.changes.losses().record_all_delivered();
        loop {
            self.outbox.wait_for_room().await;
            tokio::select! {
                biased;
                () = self.signals.rebirth.notified() => self.birth()?,
                Some(checkpoint) = checkpoints.recv() => {
                    self.catch_up()?;
                    let _ = checkpoint.send(self.changes.skips());
                }
                Some(Replay { device, samples, reply }) = replays.recv() => {
                    self.catch_up()?;
                    let left_out = self.node.replay(&device, &samples, |m| self.outbox.check_size(m));
                    self.flush(Content::State)?;
                    let _ = reply.send(left_out);
                }
                event = self.changes.next() => self.handle_event(&event)?,
            }
        }
    }

    /// Publishes the NBIRTH and every DBIRTH. A host asks for a rebirth when it has lost track, so it
    /// may also have dropped the latest samples. The backfill sends those again as historical.
    pub(super) fn birth(&mut self) -> Result<(), Refusal> {
        if self.node.is_born() {
            self.catch_up()?;
        }
        self.node.request_birth();
        self.changes.count_skip();
        self.changes.take_with_snapshot().iter().try_for_each(|event| self.handle_event(event))
    }

    pub(super) fn catch_up(&mut self) -> Result<(), Refusal> {
        self.changes.take_ready().iter().try_for_each(|event| self.handle_event(event))
    }

    fn handle_event(&mut self, event: &Event) -> Result<(), Refusal> {
        let tags = event.samples().map(|sample| sample.tag.clone()).collect();
        match event {
            Event::Change(_) if !self.node.is_born() => {
                self.changes.discard(event);
                return Ok(());
            }
            _ => self.node.handle_event(event),
        }
        self.flush(if matches!(event, Event::Change(_)) {
            Content::Changes(tags)
        } else {
            Content::Snapshot(tags)
        })
    }

    /// Queues the node's messages in the outbox. They are confirmed in order, so only the last one
    /// is labelled with `content` for the loss counter.
    fn flush(&mut self, content: Content) -> Result<(), Refusal> {
        let mut messages = self.node.take_messages();
        messages.iter().try_for_each(|message| self.outbox.check_size(message))?;
        if let Some(last) = messages.last_mut().filter(|_| self.is_birth_confirmed) {
            last.content = content;
        }
        messages.into_iter().for_each(|message| self.outbox.publish(message));
        Ok(())
    }
}
