//! Moves the gateway's changes into the writer's queue, and notices where some are missing.

use std::time::Duration;

use a2gw_core::{Event, Gateway, Subscription};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

use crate::Shared;
use crate::keeper::{Message, Request};

const TICK: Duration = Duration::from_secs(1);
/// A larger move of the wall clock against the monotonic one begins a new run, in milliseconds.
const CLOCK_STEP: i64 = 1000;

struct Pump {
    gateway: Gateway,
    subscription: Subscription,
    queue: mpsc::Sender<Message>,
    /// Both clocks at the start of the run.
    anchor: (Instant, i64),
}

/// Ends at `stop`, or when the writer has.
pub(crate) async fn run(
    gateway: Gateway,
    shared: &Shared,
    mut requests: mpsc::Receiver<Request>,
    queue: mpsc::Sender<Message>,
    stop: &CancellationToken,
) -> Option<()> {
    let anchor = (Instant::now(), gateway.now().as_millisecond());
    let mut pump = Pump { subscription: gateway.subscribe(), gateway, queue, anchor };
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            event = pump.subscription.next() => pump.pass(vec![event]).await?,
            Some(request) = requests.recv() => {
                pump.catch_up().await?;
                pump.queue.send(Message::Request(request)).await.ok()?;
            }
            _ = ticks.tick() => {
                if std::mem::take(&mut shared.lock().wants_snapshot) {
                    pump.subscription = pump.gateway.subscribe();
                }
                pump.tick().await?;
            }
            () = stop.cancelled() => return pump.tick().await,
        }
    }
}

impl Pump {
    async fn tick(&mut self) -> Option<()> {
        let now = self.gateway.now().as_millisecond();
        let anchor = self.anchor;
        self.catch_up().await?;
        // If a run has just begun, the time may be that of the one before.
        let now = if self.anchor == anchor { now } else { self.anchor.1 };
        self.queue.send(Message::Tick(now)).await.ok()
    }

    async fn catch_up(&mut self) -> Option<()> {
        let events = self.subscription.take_ready();
        self.pass(events).await
    }

    async fn pass(&mut self, mut events: Vec<Event>) -> Option<()> {
        let now = self.gateway.now().as_millisecond();
        let expected = self.anchor.1 + self.anchor.0.elapsed().as_millis() as i64;
        if (now - expected).abs() > CLOCK_STEP {
            tracing::info!("history: the clock has stepped by {} s", (now - expected) / 1000);
            // These may be dated by either clock. The snapshot has what they have changed.
            self.subscription = self.gateway.subscribe();
            events = self.subscription.take_ready();
        }
        for event in events {
            let message = match event {
                Event::Snapshot(devices) => {
                    self.anchor = (Instant::now(), now);
                    Message::Begin(now, devices)
                }
                Event::Change(change) => Message::Change(change),
            };
            self.queue.send(message).await.ok()?;
        }
        Some(())
    }
}
