//! The services that are stopped, and started anew, when their table has changed: the records on
//! disk, those that send to a server, and OPC UA.

use std::{path::PathBuf, time::Duration};

use a2gw_core::Gateway;
use a2gw_history::HistoryConfig;
use a2gw_mqtt::{MqttConfig, SparkplugConfig};
use a2gw_push::{InfluxConfig, WebhookConfig};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::opcua_service::OpcUaService;
use super::release_folder;
use super::tasks::{FAREWELL, Task, Tasks, until};
use crate::config::Config;

/// How long a store gets to write what it holds. An SD card can take seconds.
const LAST_WRITE: Duration = Duration::from_secs(5);

/// A service, with the table that it runs by.
struct Slot<C> {
    /// The name under which it reports its health.
    component: &'static str,
    grace: Duration,
    running: Option<(C, Task)>,
    is_outdated: bool,
}

impl<C: Clone + PartialEq> Slot<C> {
    fn new(component: &'static str, grace: Duration) -> Self {
        Self { component, grace, running: None, is_outdated: false }
    }

    fn config(&self) -> Option<&C> {
        self.running.as_ref().map(|(config, _)| config)
    }

    /// Asks its service to end, unless that runs by `wanted`. Returns the task that is ending.
    fn stop_unless(&mut self, wanted: Option<&C>) -> Option<Task> {
        self.is_outdated |= self.config() != wanted;
        let (_, task) = self.running.as_ref().filter(|_| self.is_outdated)?;
        task.stop();
        Some(task.clone())
    }

    /// Starts the `wanted` service, unless it runs. One that was outdated must have ended.
    fn fill<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        wanted: Option<&C>,
        (gateway, tasks): (&Gateway, &mut Tasks),
        serve: impl FnOnce(C, CancellationToken) -> F,
    ) {
        if std::mem::take(&mut self.is_outdated) {
            self.running = None;
        }
        match wanted {
            None => gateway.forget_component(self.component),
            Some(config) if self.running.is_none() => {
                gateway.health(self.component);
                let start = |stop| serve(config.clone(), stop);
                let task =
                    tasks.spawn_on(&Handle::current(), self.component.into(), self.grace, start);
                self.running = Some((config.clone(), task));
            }
            Some(_) => {}
        }
    }
}

pub(super) struct Outlets {
    pub(super) data_dir: Option<PathBuf>,
    events: Slot<PathBuf>,
    pulses: Slot<PathBuf>,
    history: Slot<HistoryConfig>,
    mqtt: Slot<MqttConfig>,
    sparkplug: Slot<SparkplugConfig>,
    opcua: Slot<OpcUaService>,
    influx: Slot<InfluxConfig>,
    webhook: Slot<WebhookConfig>,
}

impl Outlets {
    /// Takes over the events of the last run, so it comes before any port.
    pub(super) fn new(data_dir: Option<PathBuf>, gateway: &Gateway, tasks: &mut Tasks) -> Self {
        let mut events = Slot::new("events", LAST_WRITE);
        let keep = |folder: PathBuf, stop| gateway.keep_events(&folder, stop);
        events.fill(data_dir.as_ref(), (gateway, tasks), keep);
        Self {
            data_dir,
            events,
            pulses: Slot::new("pulses", FAREWELL),
            history: Slot::new("history", LAST_WRITE),
            mqtt: Slot::new("mqtt", FAREWELL),
            sparkplug: Slot::new("sparkplug", FAREWELL),
            opcua: Slot::new("opcua", FAREWELL),
            influx: Slot::new("influx", FAREWELL),
            webhook: Slot::new("webhook", FAREWELL),
        }
    }

    pub(super) fn opcua(&self) -> Option<&OpcUaService> {
        self.opcua.config()
    }

    /// Asks the services that `config` changes to end, which ends their right to write at once.
    /// With none, it asks all.
    fn stop_outdated_services(&mut self, config: Option<&Config>) -> Vec<Task> {
        // All but the webhook hold the store, and go with it.
        let with_store = config.filter(|config| self.history.config() == config.history.as_ref());
        let opcua = self.opcua().cloned().filter(|running| {
            with_store.is_some_and(|config| config.opcua.as_ref() == Some(&running.config))
        });
        let ending = [
            self.mqtt.stop_unless(with_store.and_then(|config| config.mqtt.as_ref())),
            self.sparkplug.stop_unless(with_store.and_then(|config| config.sparkplug.as_ref())),
            self.opcua.stop_unless(opcua.as_ref()),
            self.influx.stop_unless(with_store.and_then(|config| config.influx.as_ref())),
            self.webhook.stop_unless(config.and_then(|config| config.webhook.as_ref())),
            self.pulses.stop_unless(config.and_then(|config| config.pulse_folder.as_ref())),
        ];
        ending.into_iter().flatten().collect()
    }

    /// Stops those that `config` changes. With none, it stops all.
    pub(super) async fn stop_outdated(&mut self, config: Option<&Config>) {
        for task in self.stop_outdated_services(config) {
            task.finish().await;
        }
        let stores = [
            self.history.stop_unless(config.and_then(|config| config.history.as_ref())),
            self.events.stop_unless(config.and(self.data_dir.as_ref())),
        ];
        for task in stores.iter().flatten() {
            task.finish().await;
        }
    }

    pub(super) fn start_missing(&mut self, config: &Config, gateway: &Gateway, tasks: &mut Tasks) {
        if config.history.is_none() {
            gateway.set_history(None);
        }
        if let Some(folder) = &self.data_dir {
            self.history.fill(config.history.as_ref(), (gateway, tasks), |config, stop| {
                let (store, recording) = a2gw_history::open(&config, folder, gateway.clone(), stop);
                gateway.set_history(Some(store));
                recording
            });
            self.sparkplug.fill(config.sparkplug.as_ref(), (gateway, tasks), |config, stop| {
                a2gw_mqtt::serve_sparkplug(config, folder.clone(), gateway.clone(), stop)
            });
        }
        self.mqtt.fill(config.mqtt.as_ref(), (gateway, tasks), |config, stop| {
            a2gw_mqtt::serve_with_state(config, self.data_dir.clone(), gateway.clone(), stop)
        });
        self.influx.fill(config.influx.as_ref(), (gateway, tasks), |config, stop| {
            until(stop, a2gw_push::serve_influx(config, gateway.clone()))
        });
        self.webhook.fill(config.webhook.as_ref(), (gateway, tasks), |config, stop| {
            until(stop, a2gw_push::serve_webhook(config, gateway.clone()))
        });
        self.pulses.fill(config.pulse_folder.as_ref(), (gateway, tasks), |folder, stop| {
            until(stop, release_folder::watch(folder, gateway.clone()))
        });
    }

    /// Has OPC UA run as `wanted`. It is apart from the rest, as it has to be opened first.
    pub(super) async fn set_opcua(
        &mut self,
        wanted: Option<&OpcUaService>,
        gateway: &Gateway,
        tasks: &mut Tasks,
    ) {
        if let Some(task) = self.opcua.stop_unless(wanted) {
            task.finish().await;
        }
        self.opcua
            .fill(wanted, (gateway, tasks), |service, stop| service.serve(gateway.clone(), stop));
    }
}
