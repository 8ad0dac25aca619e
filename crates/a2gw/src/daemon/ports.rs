//! Starts and stops the ports' actors to match a configuration.

use std::{sync::Arc, time::Duration};

use a2gw_core::{Gateway, Port};
use a2gw_drivers::TraceSink;
use tokio::{runtime::Handle, time::timeout};

use super::tasks::{Task, Tasks};
use crate::config::{MAX_PAUSE_TIME, PortSetup, StartedPort};

pub(super) struct Ports {
    /// The ports' own thread.
    runtime: Handle,
    trace: Option<TraceSink>,
    running: Vec<(StartedPort, Task)>,
}

impl Ports {
    pub(super) fn new(runtime: Handle, trace: Option<TraceSink>) -> Self {
        Self { runtime, trace, running: Vec::new() }
    }

    /// Keeps long actions from beginning on the ports that differ from `wanted`. Returns those of
    /// them on which an action is in progress.
    pub(super) fn prepare_for(&self, wanted: &[PortSetup], gateway: &Gateway) -> Vec<Arc<Port>> {
        let outdated: Vec<_> =
            self.outdated(wanted).map(|(port, _)| &port.setup.spec.name).collect();
        let is_busy =
            |port: &Arc<Port>| outdated.contains(&port.name()) && port.prepare_for_reload();
        gateway.ports().into_iter().filter(is_busy).collect()
    }

    fn outdated(&self, wanted: &[PortSetup]) -> impl Iterator<Item = &(StartedPort, Task)> {
        self.running.iter().filter(|(port, _)| !wanted.iter().any(|new| port.is_same_as(new)))
    }

    /// Leaves alone each port that is unchanged in `wanted`, and stops or starts the others.
    pub(super) async fn apply(
        &mut self,
        mut wanted: Vec<PortSetup>,
        gateway: &Gateway,
        tasks: &mut Tasks,
    ) {
        // All outdated ports end before any starts, as a device or a path may move between ports.
        for (port, task) in self.outdated(&wanted) {
            // Mark the task as stopped first, or an actor that ends at once would count as failed.
            task.stop();
            gateway.retire_port(&port.setup.spec.name);
        }
        self.wait_for_stopped(gateway).await;
        let ended: Vec<_> = self.running.extract_if(.., |(_, task)| task.is_stopped()).collect();
        // A port that still runs has been found unchanged.
        wanted.retain(|new| {
            self.running.iter().all(|(port, _)| port.setup.spec.name != new.spec.name)
        });

        let has_changed = !ended.is_empty() || !wanted.is_empty();
        for mut port in wanted {
            ended.iter().for_each(|(old, _)| port.inherit(&old.setup));
            let name = format!("port {}", port.spec.name);
            let start = |_| port.start(gateway, self.trace.clone());
            let task = tasks.spawn(&self.runtime, name, shutdown_timeout(&port), start);
            self.running.push((StartedPort::new(port, gateway), task));
        }
        if has_changed {
            gateway.forget_retired_ports();
        }
        let mut specs = self.running.iter().map(|(port, _)| &port.setup.spec);
        if let Some(folder) = specs.find_map(|spec| spec.releases_folder.as_ref()) {
            gateway.warn_of_stray_releases(folder);
        }
    }

    /// Waits for all actors to end, after [`Gateway::stop`].
    pub(super) async fn stop(&self, gateway: &Gateway) {
        self.running.iter().for_each(|(_, task)| _ = task.stop());
        self.wait_for_stopped(gateway).await;
    }

    /// Waits for the actors that were asked to stop. Writes that a stuck one still holds are abandoned.
    async fn wait_for_stopped(&self, gateway: &Gateway) {
        for (StartedPort { setup, .. }, task) in
            self.running.iter().filter(|(_, task)| task.is_stopped())
        {
            task.finish().await;
            for port in gateway.ports().iter().filter(|port| *port.name() == setup.spec.name) {
                port.abandon_writes();
            }
        }
    }
}

/// An action that is cut short can leave a machine running, so a reload waits for it.
pub(super) async fn let_actions_finish(ports: &[Arc<Port>]) {
    let finishing = async {
        for port in ports {
            tracing::info!(port = %port.name(), "the reload waits for an action to finish");
            port.actions_finished().await;
        }
    };
    let _ = timeout(MAX_PAUSE_TIME + Duration::from_secs(5), finishing).await;
}

/// Time for an exchange in flight, its read-back and the last releases.
fn shutdown_timeout(port: &PortSetup) -> Duration {
    (2 * port.spec.timing.timeout + Duration::from_secs(3)).min(Duration::from_secs(12))
}
