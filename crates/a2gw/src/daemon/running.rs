//! The order in which the ports and the services start, reload and stop.

use std::mem::take;

use a2gw_core::{Gateway, Tokens};
use tokio::task::spawn_blocking;

use super::ports::{Ports, let_actions_finish};
use super::tasks::Tasks;
use super::{Stage, Supervisor, needs_restart};
use crate::config::{Config, Source};
use crate::failure::Failure;
use crate::services;
use crate::setup::ReloadOutcome;

pub(super) struct Running {
    /// The configuration in force. Its ports have moved to `ports`.
    config: Config,
    gateway: Gateway,
    ports: Ports,
    services: Supervisor,
    tasks: Tasks,
}

impl Running {
    pub(super) async fn start(
        mut config: Config,
        gateway: Gateway,
        mut ports: Ports,
    ) -> Result<Self, Failure> {
        // Sockets come before ports: one that is in use may mean that another gateway is running.
        let mut services = Supervisor::open(services::ALL, &config).await?;
        let mut tasks = Tasks::default();
        services.start_up_to(Stage::EventLog, &config, &gateway, &mut tasks);
        log_warnings(&config);
        ports.apply(take(&mut config.ports), &gateway, &mut tasks).await;
        services.start_up_to(Stage::Frontend, &config, &gateway, &mut tasks);
        Ok(Self { config, gateway, ports, services, tasks })
    }

    pub(super) fn services(&self) -> &Supervisor {
        &self.services
    }

    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    /// Waits until a task panics or ends unexpectedly, and says which. Cancel-safe.
    pub(super) async fn task_failure(&mut self) -> String {
        self.tasks.failure().await
    }

    /// After an error, nothing has changed but the tokens. If this future is dropped, only
    /// [`stop`](Self::stop) may follow.
    pub(super) async fn reload(&mut self, source: &Source) -> ReloadOutcome {
        let source = source.clone();
        let loading = spawn_blocking(move || match source.load() {
            Ok(config) => (Some(config.tokens.clone()), Ok(config)),
            Err(problems) => (source.load_tokens(), Err(problems.to_string())),
        });
        let (tokens, loaded) = loading.await.map_err(|error| error.to_string())?;
        let usable = loaded.and_then(|mut new| {
            needs_restart::keep_running_values(&self.config, &mut new).map(|notes| (new, notes))
        });
        match usable {
            Ok((config, notes)) => {
                notes.iter().for_each(|note| tracing::warn!("{note}"));
                self.apply(config).await;
                Ok(notes)
            }
            Err(why) => {
                if let Some(tokens) = tokens.filter(|tokens| *tokens != self.config.tokens) {
                    self.apply_only_tokens(tokens).await;
                    tracing::warn!("the file cannot be used, but its tokens apply from now on");
                }
                Err(why)
            }
        }
    }

    async fn apply(&mut self, config: Config) {
        if self.config.http.needs_token() && !config.http.needs_token() {
            tracing::warn!("the last token is gone, so HTTP now admits anonymous callers");
        }
        log_warnings(&config);
        // No service stops before this wait, as a stop for the machine may have to come through it.
        let busy = self.ports.prepare_for(&config.ports, &self.gateway);
        if !busy.is_empty() {
            if config.tokens != self.config.tokens {
                self.apply_only_tokens(config.tokens.clone()).await;
            }
            self.services.update_running(&config);
            let_actions_finish(&busy).await;
        }
        self.config = config;
        // Outdated services stop before the ports change, so that an old broker sees no new tag.
        self.services.begin_reload(&self.config).await;
        // If `a2gw setup` has started with no configuration, the event log has had no file so far.
        self.services.start_up_to(Stage::EventLog, &self.config, &self.gateway, &mut self.tasks);
        self.ports.apply(take(&mut self.config.ports), &self.gateway, &mut self.tasks).await;
        self.services.end_reload(&self.config, &self.gateway, &mut self.tasks).await;
    }

    /// A revoked token must not go on working because of a mistake elsewhere in the file, or
    /// while the reload waits.
    async fn apply_only_tokens(&mut self, tokens: Tokens) {
        let Config { http, opcua, .. } = &mut self.config;
        *http = http.with_tokens(&tokens);
        // With no token left, OPC UA would admit anyone.
        if opcua.take_if(|opcua| tokens.is_empty() || opcua.prepare(&tokens).is_err()).is_some() {
            tracing::error!("OPC UA is off until a reload succeeds, as the file has no token left");
        }
        self.config.tokens = tokens;
        self.services.begin_reload(&self.config).await;
        self.services.end_reload(&self.config, &self.gateway, &mut self.tasks).await;
    }

    /// The ports stop first, so that the services can still pass on the last writes' outcomes.
    pub(super) async fn stop(&self) {
        self.gateway.stop();
        self.ports.stop(&self.gateway).await;
        self.services.stop().await;
    }
}

fn log_warnings(config: &Config) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
}
