//! Toggles the tags that have a `heartbeat`.

use a2gw_core::Gateway;
use a2gw_core::internal::HEARTBEAT;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage, until};

#[derive(Default)]
pub(super) struct Heartbeat {
    /// The gateway's generation when the task took its tags.
    generation: u64,
}

impl Service for Heartbeat {
    const NAME: &str = HEARTBEAT;
    const STAGE: Stage = Stage::Frontend;
    type Settings = ();

    fn settings(config: &Config) -> Option<()> {
        config.has_heartbeats.then_some(())
    }

    fn start(&mut self, (): (), gateway: &Gateway, stop: CancellationToken) -> ServiceFuture {
        self.generation = gateway.generation();
        until(stop, gateway.clone().send_heartbeats())
    }

    async fn after_reload(&mut self, _: &Config, gateway: &Gateway) -> bool {
        gateway.generation() != self.generation
    }
}
