//! Starts, stops and restarts one [`Service`].

use std::{net::SocketAddr, path::Path, pin::Pin};

use a2gw_core::{Gateway, Listen};
use tokio::runtime::Handle;

use super::tasks::{Task, Tasks};
use super::{Service, Stage};
use crate::config::{Config, Findings};
use crate::failure::Failure;

type LocalFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;

/// A [`Service`] as plain data, so that different ones fit in a list.
pub(crate) struct ServiceEntry {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) validate: fn(&mut Config, &Path, &mut Findings<'_>),
    pub(crate) listen: fn(&Config) -> Option<Listen>,
    pub(crate) describe: fn(&Config) -> Option<String>,
    pub(super) new_slot: fn() -> Box<dyn AnySlot>,
}

impl ServiceEntry {
    pub(crate) const fn of<S: Service>() -> Self {
        Self {
            name: S::NAME,
            title: S::TITLE,
            validate: S::validate,
            listen: S::listen,
            describe: S::describe,
            new_slot: || Box::new(Slot { service: S::default(), running: None }),
        }
    }
}

/// A [`Slot`] with its service type erased.
pub(super) trait AnySlot {
    fn stage(&self) -> Stage;

    fn open<'a>(
        &'a mut self,
        config: &'a Config,
    ) -> LocalFuture<'a, Result<Option<SocketAddr>, Failure>>;

    /// Starts the service, unless it is already running or is turned off.
    fn start(&mut self, config: &Config, gateway: &Gateway, tasks: &mut Tasks);

    /// The task, which may have been asked to stop.
    fn task(&self) -> Option<Task>;

    /// Whether the running task's settings differ from those in `config`.
    fn is_outdated(&self, config: &Config) -> bool;

    fn before_reload(&mut self, config: &Config);

    /// Stops the task if the service asks for a restart.
    fn after_reload<'a>(
        &'a mut self,
        config: &'a Config,
        gateway: &'a Gateway,
    ) -> LocalFuture<'a, ()>;
}

struct Slot<S: Service> {
    service: S,
    /// A stopped task stays here until the next start, so that a shutdown can still wait for it.
    running: Option<(S::Settings, Task)>,
}

impl<S: Service> AnySlot for Slot<S> {
    fn stage(&self) -> Stage {
        S::STAGE
    }

    fn open<'a>(
        &'a mut self,
        config: &'a Config,
    ) -> LocalFuture<'a, Result<Option<SocketAddr>, Failure>> {
        Box::pin(self.service.open(config))
    }

    fn start(&mut self, config: &Config, gateway: &Gateway, tasks: &mut Tasks) {
        self.running.take_if(|(_, task)| task.is_stopped());
        match S::settings(config) {
            None if S::IS_COMPONENT => gateway.forget_component(S::NAME),
            Some(settings) if self.running.is_none() => {
                if S::IS_COMPONENT {
                    // This lists it in the status before it has reported anything.
                    gateway.health(S::NAME);
                }
                let start = |stop| self.service.start(settings.clone(), gateway, stop);
                let timeout = S::STAGE.shutdown_timeout();
                let task = tasks.spawn(&Handle::current(), S::NAME.into(), timeout, start);
                self.running = Some((settings, task));
            }
            None | Some(_) => {}
        }
    }

    fn task(&self) -> Option<Task> {
        self.running.as_ref().map(|(_, task)| task.clone())
    }

    fn is_outdated(&self, config: &Config) -> bool {
        self.running.as_ref().map(|(settings, _)| settings) != S::settings(config).as_ref()
    }

    fn before_reload(&mut self, config: &Config) {
        self.service.before_reload(config);
    }

    fn after_reload<'a>(
        &'a mut self,
        config: &'a Config,
        gateway: &'a Gateway,
    ) -> LocalFuture<'a, ()> {
        Box::pin(async {
            if self.service.after_reload(config, gateway).await
                && let Some(task) = self.task()
            {
                task.finish().await;
            }
        })
    }
}
