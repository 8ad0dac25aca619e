//! The services that are stopped, and started anew, when their table has changed: the records on
//! disk, those that send to a server, and OPC UA.

use std::path::PathBuf;

use a2gw_core::Gateway;
use a2gw_history::HistoryConfig;
use a2gw_mqtt::{MqttConfig, SparkplugConfig};
use a2gw_push::{InfluxConfig, WebhookConfig};
use tokio::runtime::Handle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::tasks::{FAREWELL, Task, Tasks, until};
use crate::config::Config;
use crate::opcua;

/// A service, with the table that it runs by.
struct Slot<C>(Option<(C, Task)>);

impl<C> Default for Slot<C> {
    fn default() -> Self {
        Self(None)
    }
}

impl<C: Clone + PartialEq> Slot<C> {
    fn runs_by(&self, wanted: Option<&C>) -> bool {
        self.0.as_ref().map(|(config, _)| config) == wanted
    }

    fn take_unless(&mut self, wanted: Option<&C>) -> Option<Task> {
        self.0.take_if(|(config, _)| Some(&*config) != wanted).map(|(_, task)| task)
    }

    fn fill<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        wanted: Option<&C>,
        (tasks, name): (&mut Tasks, &str),
        serve: impl FnOnce(C, CancellationToken) -> F,
    ) {
        if let Some(config) = wanted.filter(|_| self.0.is_none()) {
            let task =
                tasks.spawn(&Handle::current(), name.into(), |stop| serve(config.clone(), stop));
            self.0 = Some((config.clone(), task));
        }
    }
}

#[derive(Default)]
pub(super) struct Outlets {
    pub(super) data_dir: Option<PathBuf>,
    events: Slot<PathBuf>,
    history: Slot<HistoryConfig>,
    mqtt: Slot<MqttConfig>,
    sparkplug: Slot<SparkplugConfig>,
    opcua: Slot<opcua::Server>,
    influx: Slot<InfluxConfig>,
    webhook: Slot<WebhookConfig>,
}

impl Outlets {
    /// Takes over the events of the last run, so it comes before any port.
    pub(super) fn new(data_dir: Option<PathBuf>, gateway: &Gateway, tasks: &mut Tasks) -> Self {
        let mut outlets = Self { data_dir, ..Self::default() };
        let keep = |folder: PathBuf, stop| gateway.keep_events(&folder, stop);
        outlets.events.fill(outlets.data_dir.as_ref(), (tasks, "the event log"), keep);
        outlets
    }

    pub(super) fn opcua(&self) -> Option<&opcua::Server> {
        self.opcua.0.as_ref().map(|(server, _)| server)
    }

    /// Stops those that `config` changes. With none, it stops all.
    pub(super) async fn stop_outdated(
        &mut self,
        config: Option<&Config>,
        opcua: Option<&opcua::Server>,
    ) {
        let history = config.and_then(|config| config.history.as_ref());
        // All but the webhook hold the store, and go with it.
        let with_store = config.filter(|_| self.history.runs_by(history));
        let senders = [
            self.mqtt.take_unless(with_store.and_then(|config| config.mqtt.as_ref())),
            self.sparkplug.take_unless(with_store.and_then(|config| config.sparkplug.as_ref())),
            self.opcua.take_unless(with_store.and(opcua)),
            self.influx.take_unless(with_store.and_then(|config| config.influx.as_ref())),
            self.webhook.take_unless(config.and_then(|config| config.webhook.as_ref())),
        ];
        senders.iter().flatten().for_each(|task| task.stop.cancel());
        for task in senders.iter().flatten() {
            let _ = timeout(FAREWELL, task.finish()).await;
        }
        // No hurry is worth a record.
        let folder = config.and(self.data_dir.as_ref());
        for task in
            [self.history.take_unless(history), self.events.take_unless(folder)].iter().flatten()
        {
            task.finish().await;
        }
    }

    pub(super) fn start_missing(
        &mut self,
        config: &Config,
        opcua: Option<&opcua::Server>,
        gateway: &Gateway,
        tasks: &mut Tasks,
    ) {
        if config.history.is_none() {
            gateway.set_history(None);
        }
        if let Some(folder) = &self.data_dir {
            self.history.fill(config.history.as_ref(), (tasks, "history"), |config, stop| {
                let (store, recording) = a2gw_history::open(&config, folder, gateway.clone(), stop);
                gateway.set_history(Some(store));
                recording
            });
            self.sparkplug.fill(config.sparkplug.as_ref(), (tasks, "Sparkplug"), |config, stop| {
                a2gw_mqtt::serve_sparkplug(config, folder.clone(), gateway.clone(), stop)
            });
        }
        self.mqtt.fill(config.mqtt.as_ref(), (tasks, "MQTT"), |config, stop| {
            a2gw_mqtt::serve(config, gateway.clone(), stop)
        });
        self.opcua
            .fill(opcua, (tasks, "OPC UA"), |server, stop| server.serve(gateway.clone(), stop));
        self.influx.fill(config.influx.as_ref(), (tasks, "influx"), |config, stop| {
            until(stop, a2gw_push::serve_influx(config, gateway.clone()))
        });
        self.webhook.fill(config.webhook.as_ref(), (tasks, "the webhook"), |config, stop| {
            until(stop, a2gw_push::serve_webhook(config, gateway.clone()))
        });
    }
}
