//! The ports and the services, and how they are brought in line with a configuration.

use std::{fs, mem::take, net::SocketAddr, sync::Arc, time::Duration};

use a2gw_core::{Gateway, Listen, Name};
use a2gw_drivers::alpha2::TraceSink;
use a2gw_http::HttpConfig;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::time::timeout;

use super::outlets::Outlets;
use super::tasks::{FAREWELL, Task, Tasks, until};
use super::{Listening, ports, systemd};
use crate::config::{Config, ConfigArg, PortSetup};
use crate::failure::Failure;
use crate::trace::Trace;
use crate::{host_clock, opcua};

pub(super) struct Running {
    pub(super) tasks: Tasks,
    gateway: Gateway,
    ports_runtime: Handle,
    trace: Option<TraceSink>,
    ports: Vec<(PortSetup, Task)>,
    clock_syncs: Vec<Task>,
    http: watch::Sender<Arc<HttpConfig>>,
    modbus: Option<watch::Sender<a2gw_modbus::Settings>>,
    outlets: Outlets,
    /// Those that run from the start to the end.
    services: Vec<Task>,
}

impl Running {
    pub(super) async fn start(
        config: Config,
        trace: &Trace,
        ports_runtime: &Handle,
    ) -> Result<(Self, Listening), Failure> {
        // No port is touched unless every service can start.
        let (http_listener, http) = bind("HTTP", config.http.listen).await?;
        let (modbus_listener, modbus) = match &config.modbus {
            Some(modbus) => Some(bind("Modbus", modbus.listen).await?),
            None => None,
        }
        .unzip();
        prepare_folders(&config).map_err(Failure::Runtime)?;
        let opcua = open_opcua(&config, None).await.map_err(Failure::Runtime)?;

        let (mut tasks, gateway) = (Tasks::default(), Gateway::default());
        let mut running = Self {
            outlets: Outlets::new(config.data_dir.clone(), &gateway, &mut tasks),
            tasks,
            gateway,
            ports_runtime: ports_runtime.clone(),
            trace: trace.sink.clone(),
            ports: Vec::new(),
            clock_syncs: Vec::new(),
            http: watch::Sender::new(Arc::new(config.http.clone())),
            modbus: config.modbus.clone().map(|modbus| watch::Sender::new((modbus, Vec::new()))),
            services: Vec::new(),
        };
        running.apply(config, opcua).await;

        let Self { tasks, gateway, services, http: http_settings, modbus: modbus_settings, .. } =
            &mut running;
        let here = &Handle::current();
        services.push(
            tasks.spawn(here, "the cache".into(), |stop| until(stop, gateway.clone().watch_ages())),
        );
        services.push(tasks.spawn(here, "the alarms".into(), |stop| {
            let watching = gateway.clone().watch_alarms();
            async move {
                watching.await;
                stop.cancelled().await;
            }
        }));
        services.push(tasks.spawn(here, "the watchdog".into(), |stop| {
            until(stop, systemd::report(gateway.clone()))
        }));
        let settings = http_settings.subscribe();
        services.push(tasks.spawn(here, "HTTP".into(), |stop| {
            a2gw_http::serve(settings, http_listener, gateway.clone(), stop)
        }));
        if let Some((settings, listener)) = modbus_settings.as_ref().zip(modbus_listener) {
            let serve =
                |stop| a2gw_modbus::serve(settings.subscribe(), listener, gateway.clone(), stop);
            services.push(tasks.spawn(here, "Modbus".into(), serve));
        }
        Ok((running, Listening { http, modbus }))
    }

    /// The error says why nothing has changed.
    pub(super) async fn reload(&mut self, source: &ConfigArg) -> Result<(), String> {
        let mut config = source.load().map_err(|problems| problems.to_string())?;
        let mut kept = Vec::new();
        let http = Arc::clone(&self.http.borrow());
        if std::mem::replace(&mut config.http.listen, http.listen) != http.listen {
            kept.push("http.listen");
        }
        if std::mem::replace(&mut config.http.base_path, http.base_path.clone()) != http.base_path {
            kept.push("http.base_path");
        }
        match (&mut config.modbus, self.modbus.as_ref().map(|running| running.borrow().clone())) {
            (Some(new), Some((old, _))) if new.listen != old.listen => {
                new.listen = old.listen;
                kept.push("modbus.listen");
            }
            (None, Some((old, units))) => {
                (config.modbus, config.modbus_units) = (Some(old), units);
                kept.push("[modbus]");
            }
            (Some(_), None) => kept.push("[modbus]"),
            _ => {}
        }
        if config.data_dir != self.outlets.data_dir {
            return Err("the change to `data_dir` needs a restart".into());
        }
        // What suits the new address may not be safe at the one that stays.
        config.http.check_exposure().map_err(|(_, why)| format!("until a restart, {why}"))?;
        prepare_folders(&config)?;
        let opcua = open_opcua(&config, self.outlets.opcua()).await?;
        if http.needs_token() && !config.http.needs_token() {
            tracing::warn!("the last token is gone, so HTTP now admits anonymous callers");
        }
        for setting in kept {
            tracing::warn!("the change to {setting} needs a restart");
        }
        self.apply(config, opcua).await;
        Ok(())
    }

    async fn apply(&mut self, mut config: Config, opcua: Option<opcua::Server>) {
        for warning in &config.warnings {
            tracing::warn!("{warning}");
        }
        // Who may write holds at once, however long the ports take to change.
        self.http.send_replace(Arc::new(config.http.clone()));
        if let Some((settings, modbus)) = self.modbus.as_ref().zip(config.modbus.take()) {
            settings.send_modify(|(running, _)| *running = modbus);
        }
        // A broker is left before the ports change, so that it sees no tag of the new configuration.
        self.outlets.stop_outdated(Some(&config), opcua.as_ref()).await;
        self.clock_syncs.drain(..).for_each(|task| task.stop.cancel());
        self.apply_ports(take(&mut config.ports)).await;
        if let Some(folder) =
            self.ports.iter().find_map(|(port, _)| port.spec.releases_folder.as_ref())
        {
            self.gateway.warn_of_stray_releases(folder);
        }
        self.start_clock_syncs(take(&mut config.clock_syncs));
        if let Some(settings) = &self.modbus {
            settings.send_modify(|(_, units)| *units = take(&mut config.modbus_units));
        }
        self.outlets.start_missing(&config, opcua.as_ref(), &self.gateway, &mut self.tasks);
    }

    async fn apply_ports(&mut self, wanted: Vec<PortSetup>) {
        // All that change end first, as a device or a path may move from one port to another.
        let ending: Vec<_> =
            self.ports.extract_if(.., |(running, _)| !wanted.contains(running)).collect();
        for (port, task) in &ending {
            task.stop.cancel();
            self.gateway.retire_port(&port.spec.name);
        }
        for (_, task) in &ending {
            task.finish().await;
        }
        let before = self.ports.len();
        for mut port in wanted {
            if !self.ports[..before].iter().any(|(running, _)| *running == port) {
                ending.iter().for_each(|(old, _)| port.inherit(old));
                let name = format!("port {}", port.spec.name);
                let start = |_| ports::add(&self.gateway, &port, self.trace.clone());
                let task = self.tasks.spawn(&self.ports_runtime, name, start);
                self.ports.push((port, task));
            }
        }
        if !ending.is_empty() || self.ports.len() > before {
            self.gateway.forget_retired_ports();
        }
    }

    fn start_clock_syncs(&mut self, wanted: Vec<(Name, Duration)>) {
        for (name, tolerance) in wanted {
            let Some(device) = self.gateway.find_device(&name) else { continue };
            let sync =
                self.gateway.clone().sync_clock(device, tolerance, host_clock::is_synchronised);
            self.clock_syncs.push(self.tasks.spawn(
                &Handle::current(),
                "clock_sync".into(),
                |stop| until(stop, sync),
            ));
        }
    }

    /// The ports first, so that the services can still pass on their last answers.
    pub(super) async fn stop(&mut self) {
        self.gateway.stop();
        for (_, task) in &self.ports {
            task.finish().await;
        }
        self.services.iter().for_each(|task| task.stop.cancel());
        let all_finished = async {
            for task in &self.services {
                task.finish().await;
            }
        };
        let _ = timeout(FAREWELL, all_finished).await;
        self.outlets.stop_outdated(None, None).await;
    }
}

/// Finds out now, and not at the first pulse, whether releases can be recorded.
fn prepare_folders(config: &Config) -> Result<(), String> {
    config
        .ports
        .iter()
        .filter(|port| port.has_pulses())
        .filter_map(|port| port.spec.releases_folder.as_ref())
        .try_for_each(|folder| {
            let probe = folder.join(".writable");
            let tried = fs::create_dir_all(folder)
                .and_then(|()| fs::write(&probe, ""))
                .and_then(|()| fs::remove_file(&probe));
            tried.map_err(|error| {
                format!(
                    "cannot write in {}: {error}; pulse tags keep their releases there, so set \
                 `data_dir` to a folder that this user may write",
                    folder.display()
                )
            })
        })
}

async fn open_opcua(
    config: &Config,
    running: Option<&opcua::Server>,
) -> Result<Option<opcua::Server>, String> {
    match config.opcua.as_ref().zip(config.data_dir.as_ref()) {
        Some((table, data_dir)) => opcua::Server::open(table, data_dir, running).await.map(Some),
        None => Ok(None),
    }
}

async fn bind(service: &str, listen: Listen) -> Result<(TcpListener, SocketAddr), Failure> {
    let listener =
        listen.bind().await.map_err(|problem| Failure::Runtime(format!("{service} {problem}")))?;
    let address = listener.local_addr()?;
    tracing::info!("{service} listens on {address}");
    Ok((listener, address))
}
