//! Toggles the bits by which controllers' programs can tell that the gateway is there.

use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::health::Health;
use crate::{Caller, Device, Gateway, Input, Outcome, Quality, Raw, Tag, WriteResult};

/// The component that reports for all the heartbeats.
pub const HEARTBEAT: &str = "heartbeat";

struct Failures {
    health: Arc<Health>,
    /// The cause for each tag whose last write has failed.
    by_tag: Mutex<BTreeMap<String, String>>,
}

impl Gateway {
    /// Toggles each of the present tags that has a `heartbeat`. It never returns.
    #[doc(hidden)]
    pub async fn send_heartbeats(self) {
        let health = self.health(HEARTBEAT);
        let failures = Arc::new(Failures { health, by_tag: Mutex::default() });
        let mut beating = JoinSet::new();
        for device in self.devices() {
            for tag in device.tags() {
                if let Some(period) = tag.options().heartbeat {
                    let (device, tag) = (Arc::clone(&device), Arc::clone(tag));
                    beating.spawn(beat(device, tag, period, Arc::clone(&failures)));
                }
            }
        }
        beating.join_all().await;
        std::future::pending::<()>().await;
    }
}

async fn beat(device: Arc<Device>, tag: Arc<Tag>, period: Duration, failures: Arc<Failures>) {
    let (caller, mut is_on, mut due) = (Caller::heartbeat(), false, Instant::now());
    let mut last_outcome = None;
    loop {
        // The controller's own value counts, as its program may reset the bit after each beat.
        let sample = device.sample(&tag);
        is_on = match (sample.quality, sample.raw) {
            (Quality::Good, Some(Raw::Bit(is_on))) => !is_on,
            _ => !is_on,
        };
        let write = device.write(&caller, &[(tag.name(), Input::Raw(Raw::Bit(is_on)))]);
        let result = write.result().await;
        // One lost reply is normal, and so is one at the start of an outage.
        let is_repeat = last_outcome.replace(result.outcome) == Some(result.outcome);
        if result.outcome != Outcome::Unknown || is_repeat {
            failures.note(&tag, result);
        }
        // Even on a slow line, other writes get a turn between two beats.
        due = (due + period).max(Instant::now() + period / 4);
        sleep_until(due).await;
    }
}

impl Failures {
    fn note(&self, tag: &Tag, result: WriteResult) {
        let name = format!("{}/{}", tag.device(), tag.name());
        let mut by_tag = self.by_tag.lock();
        match result.outcome {
            Outcome::Invalid
            | Outcome::Forbidden
            | Outcome::Throttled
            | Outcome::Rejected
            | Outcome::Unknown => {
                by_tag.insert(name, result.detail.unwrap_or_default());
            }
            // A controller that does not answer has an alarm of its own.
            Outcome::Offline => return,
            Outcome::Confirmed | Outcome::Overridden | Outcome::Accepted => {
                by_tag.remove(&name);
            }
        }
        match by_tag.first_key_value() {
            Some((name, why)) => self.health.failing(format!("{name} is not toggled: {why}")),
            None => self.health.working(),
        }
    }
}
