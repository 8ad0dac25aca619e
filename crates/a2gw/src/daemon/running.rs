//! The ports and the services, and how they are brought in line with a configuration.

use std::{mem::take, net::SocketAddr, sync::Arc, time::Duration};

use a2gw_core::{Gateway, Listen, Name, Tokens};
use a2gw_drivers::alpha2::TraceSink;
use a2gw_http::HttpConfig;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::spawn_blocking;

use super::opcua_service::OpcUaService;
use super::outlets::Outlets;
use super::tasks::{Task, Tasks, until};
use super::{Listening, ports, systemd};
use crate::config::{Config, ConfigArg, PortSetup};
use crate::failure::Failure;
use crate::opcua::OpcUaConfig;
use crate::trace::Trace;
use crate::{host_clock, logging};

pub(super) struct Running {
    pub(super) tasks: Tasks,
    gateway: Gateway,
    ports_runtime: Handle,
    trace: Option<TraceSink>,
    ports: Vec<(PortSetup, Task)>,
    clock_syncs: Vec<Task>,
    tokens: Tokens,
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
        // A socket that is taken may be that of another gateway, so no port is touched then.
        let (http_listener, http) = bind("HTTP", config.http.listen).await?;
        let (modbus_listener, modbus) = match &config.modbus {
            Some(modbus) => Some(bind("Modbus", modbus.listen).await?),
            None => None,
        }
        .unzip();
        let opcua =
            OpcUaService::open(config.opcua.as_ref(), config.data_dir.as_deref(), None).await;
        if let Some(service) = &opcua {
            service.socket_problem().await.map_or(Ok(()), |why| Err(Failure::Runtime(why)))?;
        }

        let (mut tasks, gateway) = (Tasks::default(), Gateway::default());
        let mut running = Self {
            outlets: Outlets::new(config.data_dir.clone(), &gateway, &mut tasks),
            tasks,
            gateway,
            ports_runtime: ports_runtime.clone(),
            trace: trace.sink.clone(),
            ports: Vec::new(),
            clock_syncs: Vec::new(),
            tokens: config.tokens.clone(),
            http: watch::Sender::new(Arc::new(config.http.clone())),
            modbus: config.modbus.clone().map(|modbus| watch::Sender::new((modbus, Vec::new()))),
            services: Vec::new(),
        };
        running.apply(config).await;
        running.outlets.set_opcua(opcua.as_ref(), &running.gateway, &mut running.tasks).await;

        let Self { tasks, gateway, services, http: http_settings, modbus: modbus_settings, .. } =
            &mut running;
        services.push(
            tasks.spawn("the cache", |stop| until(stop, gateway.clone().mark_stale_values())),
        );
        services.push(tasks.spawn("the alarms", |stop| {
            let watching = gateway.clone().watch_alarms();
            async move {
                watching.await;
                stop.cancelled().await;
            }
        }));
        services.push(
            tasks.spawn("the watchdog", |stop| until(stop, systemd::report(gateway.clone()))),
        );
        services.push(
            tasks.spawn("the log", |stop| until(stop, logging::report_losses(gateway.clone()))),
        );
        let settings = http_settings.subscribe();
        services.push(tasks.spawn("HTTP", |stop| {
            a2gw_http::serve(settings, http_listener, gateway.clone(), stop)
        }));
        if let Some((settings, listener)) = modbus_settings.as_ref().zip(modbus_listener) {
            let serve =
                |stop| a2gw_modbus::serve(settings.subscribe(), listener, gateway.clone(), stop);
            services.push(tasks.spawn("Modbus", serve));
        }
        Ok((running, Listening { http, modbus }))
    }

    /// The error says why nothing has changed but the tokens. If it is cancelled, only
    /// [`stop`](Self::stop) may follow.
    pub(super) async fn reload(&mut self, source: &ConfigArg) -> Result<(), String> {
        let source = source.clone();
        let loading = spawn_blocking(move || match source.load() {
            Ok(config) => (Some(config.tokens.clone()), Ok(config)),
            Err(problems) => (source.load_tokens(), Err(problems.to_string())),
        });
        let (tokens, config) = loading.await.map_err(|error| error.to_string())?;
        match config.and_then(|new| self.fit_in(new)) {
            Ok(mut config) => {
                let opcua = config.opcua.clone();
                self.tokens = take(&mut config.tokens);
                self.apply(config).await;
                self.apply_opcua(opcua.as_ref()).await;
                Ok(())
            }
            Err(why) => {
                if let Some(tokens) = tokens.filter(|tokens| *tokens != self.tokens) {
                    self.apply_only_tokens(tokens).await;
                }
                Err(why)
            }
        }
    }

    /// A revoked token must not go on working because of a mistake elsewhere in the file.
    async fn apply_only_tokens(&mut self, tokens: Tokens) {
        self.http.send_modify(|running| *running = Arc::new(running.with_tokens(&tokens)));
        // With no token left, OPC UA would admit anyone.
        let mut opcua = self.outlets.opcua().map(|running| running.config.clone());
        if opcua.take_if(|config| tokens.is_empty() || config.prepare(&tokens).is_err()).is_some() {
            tracing::error!("OPC UA is off until a reload succeeds, as the file has no token left");
        }
        self.apply_opcua(opcua.as_ref()).await;
        self.tokens = tokens;
        tracing::warn!("the file cannot be used, but its tokens hold from now on");
    }

    /// Keeps what cannot change without a restart. The error is why `config` cannot be used.
    fn fit_in(&self, mut config: Config) -> Result<Config, String> {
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
        if http.needs_token() && !config.http.needs_token() {
            tracing::warn!("the last token is gone, so HTTP now admits anonymous callers");
        }
        for setting in kept {
            tracing::warn!("the change to {setting} needs a restart");
        }
        Ok(config)
    }

    async fn apply_opcua(&mut self, config: Option<&OpcUaConfig>) {
        let data_dir = self.outlets.data_dir.as_deref();
        let wanted = OpcUaService::open(config, data_dir, self.outlets.opcua()).await;
        self.outlets.set_opcua(wanted.as_ref(), &self.gateway, &mut self.tasks).await;
    }

    async fn apply(&mut self, mut config: Config) {
        for warning in &config.warnings {
            tracing::warn!("{warning}");
        }
        // Who may write holds at once, however long the ports take to change.
        self.http.send_replace(Arc::new(config.http.clone()));
        if let Some((settings, modbus)) = self.modbus.as_ref().zip(config.modbus.take()) {
            settings.send_modify(|(running, _)| *running = modbus);
        }
        // A broker is left before the ports change, so that it sees no tag of the new configuration.
        self.outlets.stop_outdated(Some(&config)).await;
        self.clock_syncs.drain(..).for_each(|task| _ = task.stop());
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
        self.outlets.start_missing(&config, &self.gateway, &mut self.tasks);
    }

    async fn apply_ports(&mut self, wanted: Vec<PortSetup>) {
        // All that change end first, as a device or a path may move from one port to another.
        let is_outdated = |port: &PortSetup| !wanted.contains(port);
        for (port, task) in self.ports.iter().filter(|(port, _)| is_outdated(port)) {
            // First, or an actor that ends at once would count as dead.
            task.stop();
            self.gateway.retire_port(&port.spec.name);
        }
        self.finish_ports(is_outdated).await;
        let ending: Vec<_> = self.ports.extract_if(.., |(port, _)| is_outdated(port)).collect();
        let before = self.ports.len();
        for mut port in wanted {
            if !self.ports[..before].iter().any(|(running, _)| *running == port) {
                ending.iter().for_each(|(old, _)| port.inherit(old));
                let name = format!("port {}", port.spec.name);
                let start = |_| port.start(&self.gateway, self.trace.clone());
                let task =
                    self.tasks.spawn_on(&self.ports_runtime, name, ports::grace(&port), start);
                self.ports.push((port, task));
            }
        }
        if !ending.is_empty() || self.ports.len() > before {
            self.gateway.forget_retired_ports();
        }
    }

    /// Waits for ports that have been told to end, and answers the writes of any that is stuck.
    async fn finish_ports(&self, is_ending: impl Fn(&PortSetup) -> bool) {
        let ending = || self.ports.iter().filter(|(port, _)| is_ending(port));
        ending().for_each(|(_, task)| _ = task.stop());
        for (setup, task) in ending() {
            task.finish().await;
            let ports = self.gateway.ports();
            ports
                .iter()
                .filter(|port| *port.name() == setup.spec.name)
                .for_each(|p| p.abandon_writes());
        }
    }

    fn start_clock_syncs(&mut self, wanted: Vec<(Name, Duration)>) {
        for (name, tolerance) in wanted {
            let Some(device) = self.gateway.find_device(&name) else { continue };
            let sync =
                self.gateway.clone().sync_clock(device, tolerance, host_clock::is_synchronised);
            self.clock_syncs.push(self.tasks.spawn("clock_sync", |stop| until(stop, sync)));
        }
    }

    /// The ports first, so that the services can still pass on their last answers.
    pub(super) async fn stop(&mut self) {
        self.gateway.stop();
        self.finish_ports(|_| true).await;
        self.services.iter().for_each(|task| _ = task.stop());
        for task in &self.services {
            task.finish().await;
        }
        self.outlets.stop_outdated(None).await;
    }
}

async fn bind(service: &str, listen: Listen) -> Result<(TcpListener, SocketAddr), Failure> {
    let listener =
        listen.bind().await.map_err(|problem| Failure::Runtime(format!("{service} {problem}")))?;
    let address = listener.local_addr()?;
    tracing::info!("{service} listens on {address}");
    Ok((listener, address))
}
